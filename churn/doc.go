// Package churn runs experiments. It puts a swarm through a scenario's faults,
// measures how strong an adversary they were, judges the result against the
// paper's guarantees, and writes a report.
//
// A scenario is a TOML file, or one of those that [List] returns. [Run] runs it
// in each of its modes, with the same faults and messages in each:
//
//	summary, err := churn.Run(ctx, churn.Options{
//		Scenario: "silent-churn",
//		Set:      []string{"duration=4s", "churn.fault=kill"},
//		Backend:  "sim",
//		Out:      "results",
//	})
//	if err != nil {
//		return err
//	}
//	for _, run := range summary.Runs {
//		fmt.Println(run.Mode, run.Verdict, run.Reason)
//	}
//
// A broken guarantee is a verdict and not an error, so look at
// [Summary.Violation] too. The verdict "outside-model" means that the faults
// were stronger than the swarm's t and d allow for.
//
// The "sim" backend runs in this process, in virtual time, and gives the same
// run for the same seed. The others start real nodes, for which a program other
// than mbrb must set [Options.Binary].
//
// [Sweep] runs a scenario over a [Grid] of settings, and [Check] judges a
// recorded run again. docs/experiments.md describes the verdicts and the files,
// and docs/scenarios.md the scenarios.
package churn
