package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// columnNames lists what a header may call the host, the start and the end.
var columnNames = [3][]string{
	{"host", "id", "node", "peer"},
	{"start", "from"},
	{"end", "to"},
}

// separatorOf looks at the first line. Tabs occur in .avt too, but no line of
// one has an odd number of fields, or a word for its count.
func separatorOf(line string) (separator rune, isCSV bool) {
	for _, separator := range ";,|" {
		if strings.ContainsRune(line, separator) {
			return separator, true
		}
	}
	cells := strings.Split(strings.TrimSpace(line), "\t")
	if len(cells) < 3 {
		return 0, false
	}
	_, notCount := strconv.Atoi(strings.TrimSpace(cells[1]))
	return '\t', notCount != nil || len(cells) == 3 && len(strings.Fields(line)) == 3
}

// dropTitle blanks what a spreadsheet has above its header. It stops at a line
// with two times, which may be data.
func dropTitle(lines []string) {
	for i, line := range lines {
		cells := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune("\t ,;|\"", r) })
		if _, isHeader := headerColumns(cells); isHeader {
			clear(lines[:i])
			return
		}
		times := slices.DeleteFunc(cells, func(cell string) bool {
			_, err := readTime(cell)
			return err != nil
		})
		if len(times) >= 2 {
			return
		}
	}
}

// grouped is a number whose point, in a file with semicolons, may mark thousands.
var grouped = regexp.MustCompile(`^[1-9][0-9]{0,2}\.[0-9]{3}$`)

// readCSV reads a period a row. Without a header the columns are host, start, end.
func readCSV(lines []string, separator rune) ([]Host, error) {
	reader := csv.NewReader(strings.NewReader(strings.Join(lines, "\n")))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'

	var hosts []Host
	place := map[string]int{}
	columns, width := [3]int{0, 1, 2}, 3
	for first := true; ; first = false {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return hosts, nil
		} else if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		for i := range row {
			row[i] = strings.TrimSpace(row[i])
		}
		if named, isHeader := headerColumns(row); first && isHeader {
			columns, width = named, len(row)
			continue
		}
		id, p, err := readRow(row, columns, width, separator)
		if err != nil && first {
			return nil, textfile.Errorf(line, "%w; a header must name the columns host, start and end", err)
		} else if err != nil {
			return nil, textfile.Errorf(line, "%w", err)
		}
		if _, known := place[id]; !known {
			place[id] = len(hosts)
			hosts = append(hosts, Host{ID: id})
		}
		hosts[place[id]].Online = append(hosts[place[id]].Online, p)
	}
}

func headerColumns(row []string) (columns [3]int, ok bool) {
	for i, names := range columnNames {
		columns[i] = -1
		for _, name := range names {
			if columns[i] < 0 {
				columns[i] = slices.IndexFunc(row, func(cell string) bool { return strings.EqualFold(cell, name) })
			}
		}
	}
	return columns, !slices.Contains(columns[:], -1)
}

func readRow(row []string, columns [3]int, width int, separator rune) (string, Period, error) {
	// A spare cell may be the second half of a number with a decimal comma.
	if len(row) <= slices.Max(columns[:]) || len(row) > width && strings.Join(row[width:], "") != "" {
		return "", Period{}, fmt.Errorf("%d cells where %d belong", len(row), width)
	}
	if row[columns[0]] == "" {
		return "", Period{}, errors.New("the host is empty")
	}
	if strings.EqualFold(row[columns[0]], "total") {
		return "", Period{}, errors.New("a row of totals is no host; remove it")
	}
	for _, column := range columns[1:] {
		if cell := row[column]; separator == ';' && grouped.MatchString(cell) {
			return "", Period{}, fmt.Errorf("the point in %s may mark thousands or a fraction; remove it, or separate the cells with commas", cell)
		}
	}
	p, err := readPeriod(row[columns[1]], row[columns[2]])
	return row[columns[0]], p, err
}
