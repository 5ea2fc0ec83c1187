package trace

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// readAVT reads a host a line: id count start end start end …
func readAVT(lines []string, c clock) ([]Host, error) {
	var hosts []Host
	seen := map[string]int{}
	for i, line := range lines {
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		host, err := readHost(fields, c)
		if err != nil {
			return nil, textfile.Errorf(i+1, "%w", err)
		}
		if earlier, twice := seen[host.ID]; twice {
			return nil, textfile.Errorf(i+1, "host %.40q is already on line %d", host.ID, earlier)
		}
		seen[host.ID] = i + 1
		hosts = append(hosts, host)
	}
	return hosts, nil
}

func readHost(fields []string, c clock) (Host, error) {
	const forms = `a line is "id count start end start end …", or in CSV "host,start,end"`
	if len(fields) < 2 {
		return Host{}, fmt.Errorf("host %.40q has no count of periods; %s", fields[0], forms)
	}
	count, err := strconv.Atoi(fields[1])
	if err != nil || count < 0 {
		return Host{}, fmt.Errorf("%.40q is not a count of periods; %s", fields[1], forms)
	}
	times := fields[2:]
	if len(times)%2 != 0 || len(times)/2 != count {
		return Host{}, fmt.Errorf("the count is %d but %d times follow, and each period needs a start and an end", count, len(times))
	}
	host := Host{ID: fields[0]}
	for i := 0; i < len(times); i += 2 {
		p, err := c.readPeriod(times[i], times[i+1])
		if err != nil {
			return Host{}, err
		}
		host.Online = append(host.Online, p)
	}
	return host, nil
}
