package report

import (
	"html/template"
	"io"
)

var page = template.Must(template.New("").Parse(`<!doctype html><title>{{.Name}}</title>`))

// Write draws the report of an experiment.
func Write(w io.Writer, e Experiment) error { return page.Execute(w, e) }

// WriteSweep draws the report of a sweep.
func WriteSweep(w io.Writer, s Sweep) error { return page.Execute(w, s) }
