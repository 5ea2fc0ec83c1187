// Package estimate turns the repeats of a measure into a mean and its confidence interval.
package estimate

import "math"

// An Estimate is a mean. With two values or more, its 95% confidence interval reaches Margin
// to either side.
type Estimate struct {
	Mean, Margin float64
	Count        int
}

// Of uses Student's t, which takes the values to be independent and their mean about normal.
func Of(values []float64) Estimate {
	e, squares := Estimate{Count: len(values)}, 0.0
	for i, value := range values {
		change := value - e.Mean
		e.Mean += change / float64(i+1)
		squares += change * (value - e.Mean)
	}
	if n := float64(e.Count); n > 1 {
		e.Margin = studentT(e.Count-1) * math.Sqrt(squares/(n-1)/n)
	}
	return e
}

// studentT returns the 97.5th percentile. Past the table it is the start of the series in
// 1/degrees, which is then within 0.001.
func studentT(degrees int) float64 {
	table := []float64{12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228}
	if degrees <= len(table) {
		return table[degrees-1]
	}
	v := float64(degrees)
	return 1.95996 + 2.37227/v + 2.82250/(v*v) + 2.55585/(v*v*v)
}
