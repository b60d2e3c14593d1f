// Package record defines what samplers and engines write to Kafka, and which
// partition it goes to. docs/scaling.md describes the formats.
package record

import (
	"bytes"
	"cmp"
	"encoding/json"
	"hash/fnv"

	"github.com/queuescope/queuescope/internal/input/span"
)

// Every record has a header that gives the version of its format.
const (
	VersionHeader = "queuescope-version"
	Version       = "2"
)

// Readable reports whether this release reads records of a version. Version 2 only adds fields.
func Readable(version string) bool { return version == "1" || version == Version }

// maxPartitions bounds the partition numbers that a record may name.
const maxPartitions = 1 << 16

// TracePartition is where all of a trace's spans go.
func TracePartition(trace span.TraceID, partitions int) int {
	return int(trace.Hash() % uint64(partitions))
}

// TierPartition is where all of a tier's visits go.
func TierPartition(tier string, partitions int) int {
	// FNV alone spreads similar names badly over few partitions.
	hash := fnv.New128a()
	_, _ = hash.Write([]byte(span.PlainName(tier))) // A hash's Write never fails.
	return TracePartition(span.TraceID(hash.Sum(nil)), partitions)
}

// Packer gathers lines of JSON into the values of records.
type Packer struct {
	// Limit is the most bytes in a value.
	Limit  int
	Values [][]byte
	// LeftOut counts the lines that no value could hold.
	LeftOut int
}

func (p *Packer) add(line any) {
	if !p.tryAdd(line) {
		p.LeftOut++
	}
}

func (p *Packer) tryAdd(line any) bool {
	text, err := json.Marshal(line)
	text = append(text, '\n')
	if err != nil || len(text) > p.Limit {
		return false
	}
	if last := len(p.Values) - 1; last >= 0 && len(p.Values[last])+len(text) <= p.Limit {
		p.Values[last] = append(p.Values[last], text...)
	} else {
		p.Values = append(p.Values, text)
	}
	return true
}

// eachLine passes on every line that parses, and returns the first error. A bad
// line does not cost the others, one of which may be what lets windows close.
func eachLine[T any](value []byte, take func(*T) error) (first error) {
	for text := range bytes.Lines(value) {
		var line T
		err := json.Unmarshal(text, &line)
		if err == nil {
			err = take(&line)
		}
		first = cmp.Or(first, err)
	}
	return first
}
