package report

import (
	"fmt"
	"html"
	"html/template"
	"strings"
	"unicode/utf8"
)

// Hues are from Okabe and Ito's palette for colour-blind readers. Those that
// share a chart also differ in lightness or shape, for printing in grey.
const (
	ink       = "#1a1a1a"
	muted     = "#595959"
	faint     = "#e4e4e4"
	pale      = "#cfe3f0"
	sky       = "#56b4e9"
	blue      = "#0072b2"
	green     = "#009e73"
	orange    = "#e69f00"
	vermilion = "#d55e00"
	purple    = "#cc79a7"
	lilac     = "#f3e1ec"
)

const (
	chartWidth = 960.0
	fontSize   = 13.0
	dashed     = "6 4"
)

// A canvas is an SVG under construction. All style is in attributes, so that it
// looks the same when saved and opened in a drawing program.
type canvas struct {
	body strings.Builder
	// bottom is where the next part of the chart starts.
	bottom float64
}

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(&c.body, format, args...) }

func (c *canvas) svg(title string) template.HTML {
	return template.HTML(fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]g" height="%.0[2]f" `+
		`viewBox="0 0 %[1]g %.0[2]f" role="img" font-family="Helvetica,Arial,sans-serif" font-size="%[3]g" fill="%[4]s">`+
		`<title>%[5]s</title><rect width="%[1]g" height="%.0[2]f" fill="#fff"/>%[6]s</svg>`,
		chartWidth, c.bottom, fontSize, ink, escape(title), c.body.String()))
}

// escape is the only way by which text enters a chart.
func escape(text string) string { return html.EscapeString(printable(text)) }

func (c *canvas) rect(x, y, width, height float64, fill string) {
	c.add(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`, x, y, width, height, fill)
}

func (c *canvas) line(x1, y1, x2, y2 float64, colour, dash string) {
	c.stroke(fmt.Sprintf("M%.1f %.1fL%.1f %.1f", x1, y1, x2, y2), colour, 1, dash)
}

func (c *canvas) stroke(path, colour string, width float64, dash string) {
	if path == "" {
		return
	}
	if dash != "" {
		dash = ` stroke-dasharray="` + dash + `"`
	}
	c.add(`<path d="%s" fill="none" stroke="%s" stroke-width="%.3g"%s/>`, path, colour, width, dash)
}

// A textStyle is a list of attributes of <text>.
type textStyle string

const (
	left    textStyle = ""
	centred textStyle = ` text-anchor="middle"`
	right   textStyle = ` text-anchor="end"`
	bold    textStyle = ` font-weight="bold"`
	small   textStyle = ` font-size="11"`
	grey    textStyle = ` fill="` + muted + `"`
)

// text writes one line whose middle is at the height y.
func (c *canvas) text(x, y float64, style textStyle, text string) {
	c.add(`<text x="%.1f" y="%.1f"%s>%s</text>`, x, y+fontSize*0.35, style, escape(text))
}

// textWidth is an estimate, since the reader's font is unknown.
func textWidth(text string) float64 {
	return float64(utf8.RuneCountInString(text)) * fontSize * 0.5
}

// A shape is a path around the origin.
type shape string

const (
	circle   shape = "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0"
	dot      shape = "m-2 0a2 2 0 1 0 4 0a2 2 0 1 0-4 0"
	square   shape = "m-3.5-3.5h7v7h-7z"
	swatch   shape = "m-6-6h12v12h-12z"
	sliver   shape = "m-6-3h12v6h-12z"
	tick     shape = "m-1-8h2v16h-2z"
	triangle shape = "m0-4.5l4.5 8h-9z"
	pointer  shape = "m0 4l4-7h-8z"
	diamond  shape = "m0-5l5 5l-5 5l-5-5z"
	cross    shape = "m0-1.6l3-3l1.6 1.6l-3 3l3 3l-1.6 1.6l-3-3l-3 3l-1.6-1.6l3-3l-3-3l1.6-1.6z"
)

// A symbol is a way to draw something, with its meaning for the legend.
type symbol struct {
	label, colour string
	shape         shape  // empty for a line
	dash          string // of a line
}

func (c *canvas) mark(x, y float64, s symbol) {
	if s.shape == "" {
		c.stroke(fmt.Sprintf("M%.1f %.1fh24", x-12, y), s.colour, 2, s.dash)
		return
	}
	c.add(`<path d="M%.1f %.1f%s" fill="%s"/>`, x, y, s.shape, s.colour)
}

// legend adds rows of symbols below what is drawn.
func (c *canvas) legend(symbols ...symbol) {
	const margin, rowHeight = 16, 22
	x := float64(margin)
	for _, s := range symbols {
		key := 14.0
		if s.shape == "" {
			key = 26
		}
		width := key + textWidth(s.label) + 26
		if x > margin && x+width > chartWidth {
			x, c.bottom = margin, c.bottom+rowHeight
		}
		c.mark(x+key/2, c.bottom+rowHeight/2, s)
		c.text(x+key+5, c.bottom+rowHeight/2, left, s.label)
		x += width
	}
	c.bottom += rowHeight + 4
}
