package sampler

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/queuescope/queuescope/model"
)

// demandAnchor is the precision with which the mean log demand of a class that
// never thinks is held in place. The posterior is flat in that direction, and a
// throughput sets the scale afterwards, so any value gives the same result.
const demandAnchor = 1e3

// demandTarget is the posterior of the logarithms of demands, and a point in it.
type demandTarget struct {
	network model.Closed
	seen    demandSummary
	prior   DemandPrior
	// free lists the demands that are sampled. The others are zero.
	free []int
	// logs are those of the free demands, and demands is the same point in full.
	logs, demands []float64
	// anchors are the starting logs.
	anchors []float64
	// axes are the principal axes at the mode, each a standard deviation long.
	axes [][]float64

	constant   model.Constant
	throughput func(demands []float64) []float64
}

func newDemandTarget(c model.Closed, seen demandSummary, prior DemandPrior) (*demandTarget, error) {
	prior, err := prior.complete(c, seen.lengths)
	if err != nil {
		return nil, err
	}
	t := &demandTarget{network: c, seen: seen, prior: prior, demands: make([]float64, c.Size())}
	lengths := slices.Clone(seen.lengths)
	for k, weight := range prior.Demands {
		if weight > 0 {
			t.free = append(t.free, k)
			lengths[k] = max(lengths[k], 0.1/seen.effective)
		}
	}
	guess := c.MatchDemands(model.Means{Lengths: lengths, Throughputs: seen.roughThroughputs(c, lengths)})
	for _, k := range t.free {
		t.logs, t.demands[k] = append(t.logs, math.Log(guess[k])), guess[k]
	}
	t.anchors = slices.Clone(t.logs)
	return t, nil
}

func (t *demandTarget) throughputs() []float64 { return t.throughput(t.demands) }

func (t *demandTarget) move(axis []float64, distance float64) {
	floats.AddScaled(t.logs, distance, axis)
	for f, k := range t.free {
		t.demands[k] = math.Exp(t.logs[f])
	}
}

// along returns the log density on a line through the point, less that at the point.
func (t *demandTarget) along(axis []float64) func(distance float64) float64 {
	logG, here := t.constant.Near(t.demands), t.logPrior(t.logs, t.demands)
	logs, demands := slices.Clone(t.logs), slices.Clone(t.demands)
	return func(distance float64) float64 {
		var gain float64
		for f, k := range t.free {
			logs[f] = t.logs[f] + distance*axis[f]
			demands[k] = math.Exp(logs[f])
			gain += t.seen.lengths[k] * distance * axis[f]
		}
		return t.seen.effective*(gain-logG(demands)) + t.logPrior(logs, demands) - here
	}
}

// logPrior is the prior's log density over the logarithms, up to a constant.
func (t *demandTarget) logPrior(logs, demands []float64) float64 {
	c := t.network
	var sum float64
	drift := make([]float64, len(c.Classes))
	for f, k := range t.free {
		sum += t.prior.Demands[k] * logs[f]
		drift[k%len(c.Classes)] += (logs[f] - t.anchors[f]) / float64(len(c.Stations))
	}
	for j, class := range c.Classes {
		sum -= t.prior.concentration(c, j) * math.Log(class.Think+c.Total(demands, j))
		if class.Think == 0 {
			sum -= demandAnchor * drift[j] * drift[j] / 2
		}
	}
	return sum
}

// start moves to the mode and finds the axes there. It climbs first under an
// approximation, which is cheap, and shows a Monte Carlo integral where to look.
func (t *demandTarget) start(ctx context.Context, method DemandMethod, rng *rand.Rand) error {
	rough, analysis := DemandTaylorAQL, model.AQL
	if method == DemandTaylorBS {
		rough, analysis = method, model.BardSchweitzer
	}
	mva := model.NewMVA(t.network, analysis)
	for _, m := range slices.Compact([]DemandMethod{rough, method}) {
		var err error
		if t.constant, t.throughput, err = m.constant(t.network, t.demands, rng); err != nil {
			return err
		}
		if err := t.climb(ctx, mva); err != nil {
			return err
		}
	}
	return nil
}

// climb is Newton's method. It only has to come near: the chain does the rest.
func (t *demandTarget) climb(ctx context.Context, mva *model.MVA) error {
	const mostSteps, longestStep, nudge, nearEnough = 100, 0.24, 0.1, 0.1
	for range mostSteps {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := t.findAxes(mva); err != nil {
			return err
		}
		step := make([]float64, len(t.free))
		for _, axis := range t.axes {
			line := t.along(axis)
			floats.AddScaled(step, (line(nudge)-line(-nudge))/(2*nudge), axis)
		}
		line, distance := t.along(step), min(1, longestStep/floats.Norm(step, math.Inf(1)))
		gain := line(distance)
		for ; !(gain > 0); gain = line(distance) {
			distance /= 2
			if !(distance > 1e-6) {
				return nil
			}
		}
		t.move(step, distance)
		if gain < nearEnough {
			break
		}
	}
	return nil
}

// findAxes takes the axes from the curvature of the log posterior. That of the
// likelihood is D · dQ/d log θ, the covariance of the queue lengths.
func (t *demandTarget) findAxes(mva *model.MVA) error {
	const nudge = 1e-4
	n := len(t.free)
	lengths, moved := mva.Solve(t.demands).Lengths, slices.Clone(t.demands)
	slopes := make([][]float64, n)
	for f, k := range t.free {
		moved[k] *= math.Exp(nudge)
		slopes[f] = mva.Solve(moved).Lengths
		floats.Sub(slopes[f], lengths)
		moved[k] = t.demands[k]
	}
	curvature := mat.NewSymDense(n, nil)
	for f, k := range t.free {
		for g, l := range t.free[:f+1] {
			curvature.SetSym(f, g, t.seen.effective*(slopes[f][l]+slopes[g][k])/(2*nudge)+t.priorCurvature(k, l))
		}
	}
	var eigen mat.EigenSym
	if math.IsNaN(mat.Sum(curvature)) || !eigen.Factorize(curvature, true) {
		return errors.New("the queue lengths do not determine the demands")
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	t.axes = t.axes[:0]
	for f, value := range eigen.Values(nil) {
		// Approximate analysis can make a small curvature negative.
		axis := mat.Col(nil, f, &vectors)
		floats.Scale(1/math.Sqrt(max(math.Abs(value), 1)), axis)
		t.axes = append(t.axes, axis)
	}
	return nil
}

func (t *demandTarget) priorCurvature(k, l int) float64 {
	c := t.network
	j := k % len(c.Classes)
	if l%len(c.Classes) != j {
		return 0
	}
	cycle := c.Classes[j].Think + c.Total(t.demands, j)
	covariance := -t.demands[k] * t.demands[l] / (cycle * cycle)
	if k == l {
		covariance += t.demands[k] / cycle
	}
	curvature := t.prior.concentration(c, j) * covariance
	if c.Classes[j].Think == 0 {
		curvature += demandAnchor / float64(len(c.Stations)*len(c.Stations))
	}
	return curvature
}
