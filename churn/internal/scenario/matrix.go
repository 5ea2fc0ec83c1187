package scenario

import (
	"encoding/csv"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// pointMayGroup matches what is a round trip in range both as a fraction and as thousands,
// which the spreadsheets that write semicolons mark with a point.
var pointMayGroup = regexp.MustCompile(`^(1\.\d{3}|2\.000) *(ms)?$`)

type matrixRow struct {
	line  int
	cells []string
}

// readMatrix reads a square table of round trips in milliseconds. It may have a header and a
// first column of names, and an empty diagonal.
func readMatrix(text string) ([][]time.Duration, error) {
	rows, err := splitMatrix(text)
	if err != nil {
		return nil, err
	}
	var header []string
	if hasHeader(rows) {
		header, rows = rows[0].cells, rows[1:]
	}
	named := len(rows[0].cells) == len(rows)+1 && (header != nil || isName(rows[0].cells[0]))
	var table [][]time.Duration
	for i, row := range rows {
		name, cells := "", row.cells
		if named {
			name, cells = cells[0], cells[1:]
		}
		if len(cells) != len(rows) {
			return nil, textfile.Errorf(row.line, "%d round trips in a table of %d rows; it needs one column for each row", len(cells), len(rows))
		}
		if column := len(header) - len(rows) + i; named && header != nil && (column < 0 || !strings.EqualFold(header[column], name)) {
			return nil, textfile.Errorf(row.line, "row %d is %s, and the header has another name in that place; list the sites in one order", i+1, textfile.Quote(name))
		}
		table = append(table, make([]time.Duration, len(cells)))
		for k, cell := range cells {
			ms, ok := milliseconds(cell)
			if !ok && (k != i || !isBlank(cell)) || !(ms >= 0 && ms <= 2*maxDelay.Seconds()*1e3) {
				return nil, textfile.Errorf(row.line, "%s in column %d is not a round trip; write milliseconds, from 0 to 2000", textfile.Quote(cell), k+1)
			}
			table[i][k] = time.Duration(ms * float64(time.Millisecond))
		}
	}
	return table, nil
}

func splitMatrix(text string) (rows []matrixRow, err error) {
	separator := rune(0)
	for i, line := range strings.Split(text, "\n") {
		if bare := strings.Trim(line, " \t\r,;\""); bare == "" || bare[0] == '#' || bare == "sep=" {
			continue
		}
		for _, candidate := range "\t;," {
			if separator == 0 && strings.ContainsRune(strings.TrimSpace(line), candidate) {
				separator = candidate
			}
		}
		cells := strings.Fields(line)
		if separator != 0 {
			reader := csv.NewReader(strings.NewReader(line))
			reader.Comma, reader.TrimLeadingSpace = separator, separator != '\t'
			if cells, err = reader.Read(); err != nil {
				return nil, textfile.Errorf(i+1, "%w", errors.Unwrap(err))
			}
		}
		for k := range cells {
			if cells[k] = strings.TrimSpace(cells[k]); separator == ';' && pointMayGroup.MatchString(cells[k]) {
				return nil, textfile.Errorf(i+1, "the point in %s may mark thousands or a fraction; remove it, or separate the cells with commas", textfile.Quote(cells[k]))
			}
		}
		rows = append(rows, matrixRow{i + 1, cells})
	}
	if len(rows) == 0 {
		return nil, errors.New("the matrix is empty")
	}
	// A spreadsheet may end every row with empty cells.
	for !slices.ContainsFunc(rows, func(r matrixRow) bool { return r.cells[len(r.cells)-1] != "" }) {
		for i := range rows {
			rows[i].cells = rows[i].cells[:len(rows[i].cells)-1]
		}
	}
	return rows, nil
}

// hasHeader goes by names in the first row, or by a corner that is no round trip in a square whose
// diagonal is filled.
func hasHeader(rows []matrixRow) bool {
	if len(rows) < 2 {
		return false
	}
	top := rows[0].cells
	if _, number := milliseconds(top[0]); number {
		return false
	}
	names := !slices.ContainsFunc(top[min(1, len(top)-1):], func(cell string) bool { return !isName(cell) })
	return names || len(top) == len(rows) && len(rows[1].cells) > 1 && !isBlank(rows[1].cells[1])
}

func isBlank(cell string) bool { return cell == "" || cell == "-" }

func isName(cell string) bool {
	_, number := milliseconds(cell)
	return !number && !isBlank(cell)
}

func milliseconds(cell string) (float64, bool) {
	number := strings.TrimSpace(strings.TrimSuffix(cell, "ms"))
	if whole, fraction, comma := strings.Cut(number, ","); comma && len(fraction) != 3 { // three digits may be thousands
		number = whole + "." + fraction
	}
	ms, err := strconv.ParseFloat(number, 64)
	return ms, err == nil
}
