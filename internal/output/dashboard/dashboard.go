package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

const (
	unsplit = "wait or service"
	causes  = `max by (tier, cause) (queuescope_tier_cause)`
	// queueLabels tell a tier's queues apart. Those that do not apply are empty in queueLegend.
	queueLabels = "tier, kind, caller, operation, queue_instance"
	queueLegend = "{{tier}} {{kind}} {{caller}} {{operation}} {{queue_instance}}"
)

type panels = []cog.Builder[dashboard.Panel]

//nolint:staticcheck // The classic schema is the one that file provisioning reads in every Grafana in use.
func build() (dashboard.Dashboard, error) {
	all := dashboard.VariableOption{
		Text:  dashboard.StringOrArrayOfString{String: new("All")},
		Value: dashboard.StringOrArrayOfString{String: new("$__all")},
	}
	board := dashboard.NewDashboardBuilder("queuescope").Uid("queuescope").Tags([]string{"queuescope"}).
		Description("Which tier is the bottleneck, and whether requests there are waiting or being served slowly.").
		Time("now-1h", "now").Refresh("30s").Tooltip(dashboard.DashboardCursorSyncCrosshair).
		WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").Label("Data source").Type("prometheus")).
		WithVariable(dashboard.NewQueryVariableBuilder("tier").Label("Tier").Datasource(datasource).
			Query(dashboard.StringOrMap{String: new("label_values(queuescope_tier_bottleneck, tier)")}).
			Refresh(dashboard.VariableRefreshOnTimeRangeChanged).Sort(dashboard.VariableSortAlphabeticalAsc).
			Multi(true).IncludeAll(true).Current(all)).
		Annotation(dashboard.NewAnnotationQueryBuilder().Name("Incidents").Datasource(datasource).Enable(true).
			IconColor("red").Expr(causes).Step("15s").TitleFormat("{{tier}}").TextFormat("{{cause}}"))

	for _, section := range []struct {
		row    *dashboard.RowBuilder
		panels panels
	}{
		{dashboard.NewRowBuilder("Now"), now()},
		{dashboard.NewRowBuilder("Tiers compared"), compared()},
		{dashboard.NewRowBuilder("$tier").Repeat("tier"), oneTier()},
		{dashboard.NewRowBuilder("Health of the inference"), health()},
	} {
		board.WithRow(section.row)
		for _, panel := range section.panels {
			board.WithPanel(panel)
		}
	}
	return board.Build()
}

// now ignores the tier variable: the bottleneck is the same whichever tiers are chosen.
func now() panels {
	// The fallback needs a gauge to be there, so that "none" never stands for "no data".
	otherwise := func(label, text string) string {
		return ` or on () label_replace(0 * max(queuescope_tier_bottleneck), "` + label + `", "` + text + `", "", "")`
	}
	return panels{
		headline("Bottleneck", "The tier that adds most time per request or, in an incident, the one whose change explains most of the rise.",
			series{`max by (tier) (queuescope_tier_bottleneck) == 1` + otherwise("tier", "too little data"), "{{tier}}"}),
		headline("Its time is mostly", "Wait calls for more workers or less load. Service calls for faster work.",
			series{`max by (mostly) (queuescope_tier_bottleneck_mostly) == 1` + otherwise("mostly", "cannot tell"), "{{mostly}}"}),
		headline("Cause", "What changed against the calm period before: traffic, mix, capacity, work, network, stall or errors.",
			series{causes + otherwise("cause", "none"), "{{cause}}"}).
			ColorMode(common.BigValueColorModeValue).Thresholds(redFrom(1)),
		headline("Age of the findings", "Time since the latest window ended. Past five minutes, spans have stopped, are late, or are being replayed.",
			series{`time() - max(queuescope_window_end_timestamp_seconds)`, "age"}).
			TextMode(common.BigValueTextModeValue).Unit("s").ColorMode(common.BigValueColorModeValue).Thresholds(redFrom(300)),
		figure("Advice", "The size that each pool of the bottleneck's queue should have. There is none where more workers are not the remedy.", "none",
			series{`max by (` + queueLabels + `) (queuescope_queue_advised_workers)`, queueLegend}),
		figure("Wait if the advice is followed", "The mean wait that is predicted at that size.", "s",
			series{`max by (` + queueLabels + `) (queuescope_queue_advised_wait_seconds)`, queueLegend}),
		figure("Headroom", "How much more traffic fills the first queue, and the tier that has it.", "percentunit",
			series{`bottomk(1, min by (tier) (queuescope_tier_headroom_ratio))`, "{{tier}}"}).NoValue("no limit shows"),
		headline("Silent tiers", "Tiers that should have reported by now and have not, with the likeliest reason. Their other figures are from before.",
			series{`max by (tier, kind) (queuescope_tier_silence and ignoring (kind) queuescope_tier_silent == 1)` + otherwise("tier", "none"), "{{tier}} {{kind}}"}).
			ColorMode(common.BigValueColorModeValue).Thresholds(redFrom(1)),
	}
}

func compared() panels {
	return panels{
		graph("Wait", "Mean wait for a worker, per visit. A tier has no line where the data cannot tell wait from service.", "s", each("wait_seconds")),
		graph("Service", "Mean time of the tier's own work, per visit, without its calls.", "s", each("service_seconds")),
		graph("Requests waiting", "Mean number waiting, over all instances.", "short", each("queue_length")),
		graph("Utilization", "The busy share of the workers. A tier has no line where no limit on workers shows.", "percentunit", each("utilization_ratio")).
			Min(0).Max(1).Thresholds(redFrom(0.95)).
			ThresholdsStyle(common.NewGraphThresholdsStyleConfigBuilder().Mode(common.GraphThresholdsStyleModeDashed)),
		graph("Headroom", "How much more traffic would keep every worker busy, at today's time per request. Waits climb well before that. Capped at 300%.", "percentunit",
			series{"clamp(1 / " + byTier("utilization_ratio") + " - 1, 0, 3)", "{{tier}}"}),
		graph("Workers", "Workers per instance, times instances.", "short",
			series{byTier("workers") + " * " + byTier("instances"), "{{tier}}"}),
		graph("Errors", "The share of arrivals that failed, timed out or were refused.", "percentunit", each("error_ratio")).Span(12),
		graph("Silent", "1 while a tier should have reported by now, and has not.", "none", each("silent")).Span(12).
			Min(0).Max(1).Decimals(0).LineInterpolation(common.LineInterpolationStepAfter),
	}
}

func oneTier() panels {
	return panels{
		stack("Wait against service", "Mean time per visit, without calls to other tiers.",
			series{byTier("service_seconds"), "service"},
			series{byTier("own_seconds") + " unless " + byTier("wait_seconds"), unsplit},
			series{byTier("network_seconds"), "network"},
			series{byTier("wait_seconds"), "wait"}),
		interval("Wait, with its interval", "wait", "orange"),
		interval("Service, with its interval", "service", "blue"),
		graph("Arrivals", "Requests a second over all instances. The dashed line is the calm period before.", "reqps",
			series{byTier("arrival_rate_per_second"), "arrivals"},
			series{byTier("arrival_rate_baseline_per_second"), "calm"}).Span(6).OverrideByName("calm", dashed()),
		graph("Wait percentiles", "Over each window's sampled visits.", "s",
			series{`max by (percentile) (queuescope_tier_wait_percentile_seconds{tier=~"$tier"})`, "p{{percentile}}"}).Span(6),
		stack("Slowest requests", "Mean time that the slowest 1% of requests spent here. queuescope's page has their trace ids.",
			series{byTier("slow_service_seconds"), "service"},
			series{byTier("slow_network_seconds"), "network"},
			series{byTier("slow_wait_seconds"), "wait"}).Span(6),
		graph("Service by operation", "Mean own work for each span name.", "s",
			series{`max by (operation) (queuescope_operation_service_seconds{tier=~"$tier"})`, "{{operation}}"}).Span(6),
		graph("Wait by queue", "Mean wait of the requests that pass through each place where they can wait.", "s", eachQueue("wait_seconds")),
		graph("Utilization by queue", "The busy share of each queue's workers or connections.", "percentunit", eachQueue("utilization_ratio")).Min(0).Max(1),
		graph("Size by queue", "Workers or connections in each of a queue's pools.", "short", eachQueue("workers")),
	}
}

func health() panels {
	return panels{
		graph("Trusted", "1 where there is a split between wait and service, and it passed every check. At 0, read the tier's note on queuescope's page.", "none", each("trusted")).
			Min(0).Max(1).Decimals(0).LineInterpolation(common.LineInterpolationStepAfter),
		graph("Sampled visits", "Kept visits per window. Fewer mean wider intervals.", "short", each("samples")),
		graph("Confidence in the number of workers", "Its posterior probability. Where this stays low, declare the tier's workers.", "percentunit", each("workers_confidence_ratio")).
			Min(0).Max(1),
		graph("Model fit", "A p-value, so it wanders. Where it stays near 0, the tier does not behave like the model.", "none", each("fit_ratio")).Min(0).Max(1),
		graph("Convergence", "R-hat. Near 1, the halves of the sampler's chain agree.", "none", each("rhat")).AxisSoftMin(1),
		graph("Clock skew", "How far a tier's clocks are ahead of its callers'. A tier has no line where no skew shows.", "s", each("clock_skew_seconds")),
	}
}
