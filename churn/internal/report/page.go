package report

import (
	"crypto/sha256"
	_ "embed" // for the page's parts
	"encoding/base64"
	"html/template"
	"io"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
	//go:embed save.js
	pageScript string
)

var pageTemplate = template.Must(template.New("report").Funcs(template.FuncMap{
	"text":   printable,
	"style":  func() template.CSS { return template.CSS(pageStyle) },
	"script": func() template.JS { return template.JS(pageScript) },
	// The page may load nothing, and run no script but its own.
	"policy": func() string {
		hash := sha256.Sum256([]byte(pageScript))
		return "default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
	},
}).Parse(pageSource))

// A page is the input of the HTML template, for an experiment or a sweep.
type page struct {
	Name, Description string
	Backend           string
	Headline, Swarm   string
	Caveats           []string // that hold for every mode
	Comparison        string
	Statements        []statement
	Charts            []chart
	Summary           table
	Settings          []Setting
}

// A statement is the verdict on one mode.
type statement struct {
	Mode, Class, Verdict, Text string
	Findings, Caveats          []string
}

type chart struct {
	Number             int
	ID, Title, Caption string
	SVG                template.HTML
}

type table struct {
	Head []string
	Rows []tableRow
	Note string
}

type tableRow struct {
	Cells []string
	Links []link // a last cell, if the table's head has one more
}

type link struct{ Text, URL string }

// draw adds a chart, unless it is nil.
func (p *page) draw(id, title string, c *canvas, caption string) {
	if c != nil {
		p.Charts = append(p.Charts, chart{len(p.Charts) + 1, id, title, caption, c.svg(title)})
	}
}

func (p *page) write(w io.Writer) error { return pageTemplate.Execute(w, p) }
