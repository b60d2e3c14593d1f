package cli

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/planning/demand"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/internal/planning/tail"
	"github.com/queuescope/queuescope/internal/planning/whatif"
)

func newPredictCommand() *cobra.Command {
	var f predictFlags
	cmd := &cobra.Command{
		Use:   "predict [flags] MODEL",
		Short: "Predict latency and headroom under other traffic, workers or speeds",
		Long: `Predict mean latency and its percentiles, and how much headroom is left before
which tier saturates.

MODEL is a model file, which analyze --write-model fits to traces, or the output
of demands --format json, for a system with a fixed number of users. "-" is
standard input. The least that a model file holds is:

  version: 1
  tiers:
    - {name: db, rate: 100, workers: 1, service: 7.5ms}`,
		Example: `  queuescope analyze --write-model shop.yaml traces.jsonl
  queuescope predict --traffic 2 --workers db=+2 shop.yaml
  queuescope predict --traffic 2 --objective 'p99<300ms' shop.yaml
  queuescope predict --faster db=20% --state db=5 shop.yaml
  queuescope predict --users 200 demands.json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			return writeAnswer(cmd, f.format, func() (answer, error) { return f.run(cmd, paths) })
		},
	}
	f.register(cmd.Flags())
	return cmd
}

func (f *predictFlags) run(cmd *cobra.Command, paths []string) (answer, error) {
	if len(paths) == 0 && !isTerminalStream(cmd.InOrStdin()) {
		paths = []string{tracefile.Stdin}
	}
	if len(paths) != 1 {
		return nil, errors.New("name one model file, or one result of demands; see --help")
	}
	tiers, err := f.tierChanges()
	if err != nil {
		return nil, err
	}
	text, name, err := readSmallInput(cmd, paths[0])
	if err != nil {
		return nil, err
	}
	result, err := demand.ReadResult(bytes.NewReader(text))
	if err == nil {
		return f.predictClosed(result, tiers)
	} else if !errors.Is(err, demand.ErrNotResult) {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	m, err := modelfile.Read(bytes.NewReader(text), name)
	if err == nil {
		return f.predictOpen(cmd, m.System, tiers)
	}
	if closed, err := modelfile.ReadClosed(bytes.NewReader(text), name); err == nil && closed.Classes != nil {
		return nil, fmt.Errorf("%s is a model for demands, and holds no service times: give predict the output of demands --format json", name)
	}
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		err = fmt.Errorf("%w. From traces, analyze --write-model FILE writes a model", err)
	}
	return nil, err
}

// openAnswer is a prediction, with its percentiles and the state that was asked about.
type openAnswer struct {
	whatif.Prediction
	tail.Answer
	State *whatif.State `json:"state,omitempty"`
}

func (a openAnswer) Text() string {
	text := a.Figures() + a.Answer.Text() + a.NotesText()
	if a.State != nil {
		text += "\n" + a.State.Text()
	}
	return text
}

func (f *predictFlags) predictOpen(cmd *cobra.Command, s whatif.System, tiers map[string]whatif.TierChange) (answer, error) {
	if f.users != nil || f.think != nil {
		return nil, errors.New("--users and --think go with a result of demands; this model has a rate of requests, so use --traffic")
	}
	traffic, err := f.trafficFactor()
	if err != nil {
		return nil, err
	}
	present, err := f.present()
	if err != nil {
		return nil, err
	}
	objectives, err := f.parseObjectives()
	if err != nil {
		return nil, err
	}
	var a openAnswer
	change := whatif.Change{Traffic: traffic, Tiers: tiers}
	if a.Prediction, err = s.Predict(change); err != nil {
		return nil, err
	}
	if len(present) > 0 {
		state, err := s.State(change, present)
		if err != nil {
			return nil, err
		}
		a.State = &state
	}
	if f.meansOnly {
		return a, nil
	}
	simulator := tail.Simulator{Base: s}
	if isTerminalStream(cmd.ErrOrStderr()) {
		p := newProgress(cmd.ErrOrStderr(), nil)
		defer p.clear()
		simulator.Progress = func(requests int) { p.show("Simulating: %.1f million requests", float64(requests)/1e6) }
	}
	var notes []string
	a.Answer, notes, err = simulator.Predict(cmd.Context(), change)
	a.Notes = append(a.Notes, notes...)
	if err == nil && objectives != nil {
		a.Plan, err = simulator.Plan(cmd.Context(), change, objectives)
	}
	return a, err
}

func (f *predictFlags) predictClosed(r demand.Result, stations map[string]whatif.TierChange) (answer, error) {
	if f.traffic != "" || f.state != nil || f.objectives != nil {
		return nil, errors.New("--objective, --traffic and --state go with a model file; this system has a fixed number of users, so use --users")
	}
	change, err := f.population()
	if err != nil {
		return nil, err
	}
	change.Stations = stations
	return r.Predict(change)
}
