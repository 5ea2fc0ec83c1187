package report

import (
	"math"
	"strconv"
)

// An axis maps values to the range from 0 to 1.
type axis struct {
	title       string
	low, high   float64
	logarithmic bool
	ticks       []float64
	format      func(float64) string
}

func (a axis) share(value float64) float64 {
	value = min(max(value, a.low), a.high)
	if a.logarithmic {
		return math.Log(value/a.low) / math.Log(a.high/a.low)
	}
	return (value - a.low) / (a.high - a.low)
}

// linearAxis puts round ticks, at least finest apart, between low and high.
// Nothing plotted is negative, so padding below zero gets none.
func linearAxis(title string, low, high, finest float64) axis {
	high = max(high, low+finest)
	rough := max((high-low)/8, finest)
	step := math.Pow(10, math.Floor(math.Log10(rough)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor >= rough {
			step *= factor
			break
		}
	}
	a := axis{title: title, low: low, high: high, format: figure}
	for i := math.Ceil(max(low, 0) / step); i*step <= high; i++ {
		a.ticks = append(a.ticks, i*step)
	}
	return a
}

// countAxis leaves room around whole numbers, so that no mark sits on the frame.
func countAxis(title string, low, high int) axis {
	pad := max(0.5, float64(high-low)/20)
	return linearAxis(title, float64(low)-pad, float64(high)+pad, 1)
}

// logAxis spans whole powers of ten. Both limits must be positive.
func logAxis(title string, low, high float64) axis {
	first := math.Floor(math.Log10(low))
	last := max(math.Ceil(math.Log10(high)), first+1)
	a := axis{title: title, low: math.Pow(10, first), high: math.Pow(10, last), logarithmic: true, format: figure}
	for power := first; power <= last; power += math.Ceil((last - first) / 7) {
		a.ticks = append(a.ticks, math.Pow(10, power))
	}
	return a
}

func (a axis) inPercent() axis {
	a.format = func(value float64) string { return figure(100*value) + "%" }
	return a
}

// thinned drops ticks, keeping the last, until their labels fit side by side.
func (a axis) thinned(width float64) axis {
	every := int(math.Ceil(float64(len(a.ticks)) * (a.labelWidth() + 6) / width))
	var kept []float64
	for i, value := range a.ticks {
		if (len(a.ticks)-1-i)%every == 0 {
			kept = append(kept, value)
		}
	}
	a.ticks = kept
	return a
}

// A panel is one plotting area of a chart.
type panel struct {
	*canvas
	left, top, width, height float64
	across, up               axis
	// first is true for the leftmost panel of a row, which has the shared labels.
	first bool
}

// A layout places panels side by side, and wraps them into rows.
type layout struct {
	perRow      int
	margin, gap float64 // left of the first panel, and between panels
	height      float64
}

// panels adds a titled panel for each title below what is drawn.
func (c *canvas) panels(l layout, titles ...string) []panel {
	const above, below, edge = 36, 48, 24
	perRow := max(1, min(l.perRow, len(titles)))
	width := (chartWidth - l.margin - edge - l.gap*float64(perRow-1)) / float64(perRow)
	panels := make([]panel, len(titles))
	for i, title := range titles {
		column := i % perRow
		if column == 0 {
			c.bottom += above + l.height + below
		}
		p := panel{canvas: c, left: l.margin + float64(column)*(width+l.gap), top: c.bottom - below - l.height,
			width: width, height: l.height, first: column == 0}
		c.text(p.left, p.top-22, bold, title)
		panels[i] = p
	}
	return panels
}

func (p panel) x(value float64) float64 { return p.left + p.width*p.across.share(value) }
func (p panel) y(value float64) float64 { return p.top + p.height*(1-p.up.share(value)) }

// frame gives the panel its axes and draws them. A panel of rows has no upward axis.
func (p *panel) frame(across, up axis) {
	p.across, p.up = across, up
	base := p.top + p.height
	for _, value := range up.ticks {
		p.line(p.left, p.y(value), p.left+p.width, p.y(value), faint, "")
		p.text(p.left-6, p.y(value), right+grey, up.format(value))
	}
	if up.title != "" {
		p.add(`<g transform="translate(%.1f %.1f) rotate(-90)">`, p.left-up.labelWidth()-22, p.top+p.height/2)
		p.text(0, 0, centred, up.title)
		p.add(`</g>`)
	}
	for _, value := range across.thinned(p.width).ticks {
		p.line(p.x(value), base, p.x(value), base+4, muted, "")
		p.text(p.x(value), base+14, centred+grey, across.format(value))
	}
	p.line(p.left, base, p.left+p.width, base, muted, "")
	p.text(p.left+p.width/2, base+33, centred, across.title)
}

func (a axis) labelWidth() (width float64) {
	for _, value := range a.ticks {
		width = max(width, 1.15*textWidth(a.format(value)))
	}
	return width
}

// shared drops the title of an upward axis on all but a row's first panel.
func (p panel) shared(up axis) axis {
	if !p.first {
		up.title = ""
	}
	return up
}

// level draws a horizontal line across the panel, and rule a vertical one.
func (p panel) level(value float64, s symbol) {
	p.line(p.left, p.y(value), p.left+p.width, p.y(value), s.colour, s.dash)
}

func (p panel) rule(value float64, s symbol) {
	p.line(p.x(value), p.top, p.x(value), p.top+p.height, s.colour, s.dash)
}

// figure writes a number to three significant digits, or whole if it has more.
func figure(value float64) string {
	if value >= 1000 {
		return count(int(math.Round(value)))
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
