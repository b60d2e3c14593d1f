package model

import "fmt"

// Discipline is how a queue's workers choose among the jobs present.
type Discipline uint8

const (
	// FCFS serves jobs in order of arrival.
	FCFS Discipline = iota
	// RandomOrder gives a free worker any waiting job with equal chance.
	RandomOrder
	// Shared is processor sharing: with n jobs and K workers, each advances at min(1, K/n).
	Shared
)

var disciplineNames = [...]string{FCFS: "fcfs", RandomOrder: "random", Shared: "shared"}

// String returns "fcfs", "random" or "shared".
func (d Discipline) String() string {
	if int(d) >= len(disciplineNames) {
		return fmt.Sprintf("Discipline(%d)", d)
	}
	return disciplineNames[d]
}

// ParseDiscipline is the inverse of [Discipline.String].
func ParseDiscipline(name string) (Discipline, error) {
	for d, known := range disciplineNames {
		if name == known {
			return Discipline(d), nil
		}
	}
	return 0, fmt.Errorf("unknown discipline %q: want fcfs, random or shared", name)
}
