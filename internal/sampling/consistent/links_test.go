package consistent_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/testkit/spantest"
)

func TestLinkedConsumersAreKeptWithTheChanceThatTheyState(t *testing.T) {
	const batches = 20_000
	for _, upstream := range []float64{1, 0.5} {
		rng := rand.New(rand.NewPCG(1, 0))
		s, err := consistent.New(consistent.Config{Probability: 0.05, Upstream: upstream})
		require.NoError(t, err)
		var estimate, variance float64
		for range batches {
			consumer, producerKept := span.Raw{Trace: spantest.TraceID(rng), Kind: span.Consumer}, false
			for range 1 + rng.IntN(8) {
				producer := span.Raw{Trace: spantest.TraceID(rng), Kind: span.Producer}
				producerKept = producerKept || s.Decide("web", &producer).Keep
				// Two messages of one trace are one chance.
				consumer.Links = append(consumer.Links, span.Link{Trace: producer.Trace, ID: 1}, span.Link{Trace: producer.Trace, ID: 2})
			}
			require.False(t, s.Drops(&consumer))
			d := s.Decide("worker", &consumer)
			consumer.Links = nil
			own := s.Decide("worker", &consumer).Keep
			require.Equal(t, own || producerKept, d.Keep)
			if d.Keep {
				require.Equal(t, own, strings.Contains(d.TraceState("x=y"), "th:"), "only its own trace's threshold describes a span")
				estimate += 1 / d.Probability()
				variance += 1 / (d.Probability() * d.Probability())
			}
		}
		assert.InDelta(t, batches/upstream, estimate, 3*math.Sqrt(variance))
	}
}

func TestExplicitRandomnessIsNeverChanged(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	s, err := consistent.New(consistent.Config{Probability: 0.1, Upstream: 0.5})
	require.NoError(t, err)
	const n, state = 5000, "ot=rv:0123456789abcd,x=y"
	kept := 0
	for range n {
		if d := s.Decide("web", &span.Raw{Trace: spantest.TraceID(rng), TraceState: state}); d.Keep {
			kept++
			require.Equal(t, state, d.TraceState(state))
		}
	}
	assert.InEpsilon(t, n*0.1/0.5, kept, 0.1)
}
