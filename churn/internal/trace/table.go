package trace

import (
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A table is a file's cells, before anything is known of their meaning.
type table struct {
	header     []string // nil if there is none
	headerLine int
	rows       []row
	separator  rune // a space stands for any run of blanks
}

type row struct {
	line  int
	cells []string
}

// cell is empty past the row's end.
func (r row) cell(column int) string {
	if column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}

var (
	// decoration is what spreadsheets and database shells print around the rows.
	decoration = regexp.MustCompile(`^([-+=|:\s,;]*|\(\d+ rows?\)|\d+ rows? in set.*|sep=.)$`)
	word       = regexp.MustCompile(`"[^"]*"|\d{4}-\d\d-\d\d \d\d:\S+|\S+`)
)

// clean blanks the lines that hold no cells, and returns the last comment above the rest.
func clean(lines []string) (comment row) {
	started := false
	for i, line := range lines {
		line = strings.TrimSpace(line)
		switch text, isComment := strings.CutPrefix(line, "#"); {
		case isComment && !started && strings.TrimSpace(text) != "":
			comment, lines[i] = row{i + 1, looseCells(text)}, ""
		case isComment || decoration.MatchString(line):
			lines[i] = ""
		case strings.HasPrefix(line, "|") && strings.HasSuffix(line, "|"):
			lines[i], started = line[1:len(line)-1], true
		default:
			started = true
		}
	}
	return comment
}

func looseCells(line string) []string {
	return strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune("\t ,;|\"", r) })
}

// dropTitle blanks what a spreadsheet has above its header. It stops at a line
// with two times, which may be data.
func dropTitle(lines []string, o Options) {
	for i, line := range lines {
		cells := looseCells(line)
		if o.namesColumns(cells) {
			clear(lines[:i])
			return
		}
		if len(slices.DeleteFunc(cells, func(cell string) bool { return !isTime(cell) })) >= 2 {
			return
		}
	}
}

// isAVT looks at the first line. One of .avt has a count, and then pairs of times.
func isAVT(line string) bool {
	fields := word.FindAllString(line, -1)
	if strings.ContainsAny(line, `;,|"`) || len(fields) < 2 {
		return len(fields) < 2 && !strings.ContainsAny(line, ";,|")
	}
	_, notCount := strconv.Atoi(fields[1])
	return notCount == nil && len(fields) != 3 && !slices.ContainsFunc(fields[2:], func(field string) bool { _, known := states[strings.ToLower(field)]; return known && !isTime(field) })
}

func separatorOf(line string) rune {
	for _, separator := range "\t;|," {
		if strings.ContainsRune(strings.TrimSpace(line), separator) {
			return separator
		}
	}
	return ' '
}

func readTable(lines []string, first int, comment row, o Options) (*table, error) {
	t := &table{separator: separatorOf(lines[first])}
	if err := t.split(lines); err != nil {
		return nil, err
	}
	switch top := t.rows[0]; {
	case !slices.ContainsFunc(top.cells, isTime):
		t.header, t.headerLine, t.rows = top.cells, top.line, t.rows[1:]
	case len(comment.cells) == len(top.cells) && o.namesColumns(comment.cells):
		t.header, t.headerLine = comment.cells, comment.line
	}
	if len(t.rows) == 0 {
		return nil, errors.New("the trace has a header and no rows")
	}
	return t, nil
}

func (t *table) split(lines []string) error {
	if t.separator == ' ' {
		for i, line := range lines {
			if line != "" {
				t.add(i+1, word.FindAllString(line, -1))
			}
		}
		return nil
	}
	reader := csv.NewReader(strings.NewReader(strings.Join(lines, "\n")))
	reader.Comma, reader.FieldsPerRecord = t.separator, -1
	reader.TrimLeadingSpace, reader.LazyQuotes = t.separator != '\t', t.separator == '\t' || t.separator == '|'
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		line, _ := reader.FieldPos(0)
		t.add(line, cells)
	}
}

func (t *table) add(line int, cells []string) {
	for i, cell := range cells {
		cells[i] = strings.Trim(strings.TrimSpace(cell), `"`)
	}
	t.rows = append(t.rows, row{line, cells})
}

// every reports whether all of a column's cells pass.
func (t *table) every(column int, passes func(string) bool) bool {
	return !slices.ContainsFunc(t.rows, func(r row) bool { return !passes(r.cell(column)) })
}

// distinct counts the combinations that the columns take.
func (t *table) distinct(a, b int) int {
	seen := map[[2]string]bool{}
	for _, r := range t.rows {
		seen[[2]string{r.cell(a), r.cell(b)}] = true
	}
	return len(seen)
}
