// Package cluster runs the engine's three stages across a Kafka consumer group.
//
//	spans topic    by trace   an assembler turns its partitions' traces into visits
//	visits topic   by tier    each partition's owner estimates its tiers
//	windows topic  to all     every member's merger diagnoses all tiers, and shows its own
//
// Time passes from stage to stage in the same topics as the data: an owner closes a step
// once every assembler has marked it as sent, and a merger concludes it once every owner
// has. So a member that dies delays windows but never thins them.
//
// Every stage commits the oldest record that its state still rests on, and is
// rebuilt from there after each rebalance. Whatever is sent twice is dropped by
// the next stage, by its identity.
//
// The stages themselves do no I/O. The loops in run.go move their records. The spans
// and the assignment of partitions come from the receiver, as package feed describes.
package cluster
