package main

import (
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

const repositoryRoot = "../.."

// As much of Markdown as the manual uses.
var (
	fencedBlock     = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	codeSpan        = regexp.MustCompile("`([^`]+)`")
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.+)$`)
	markdownLink    = regexp.MustCompile(`\]\(([^)\s]+)\)`)
)

// readPage reads a file by its path from the repository's root.
func readPage(t *testing.T, name string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(repositoryRoot, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestEveryLinkInTheManualResolves(t *testing.T) {
	docs, err := os.ReadDir(filepath.Join(repositoryRoot, "docs"))
	if err != nil {
		t.Fatal(err)
	}
	pages := []string{"README.md", "CONTRIBUTING.md"}
	for _, file := range docs {
		if path.Ext(file.Name()) == ".md" {
			pages = append(pages, "docs/"+file.Name())
		}
	}
	for _, page := range pages {
		prose := codeSpan.ReplaceAllString(fencedBlock.ReplaceAllString(readPage(t, page), ""), "")
		for _, link := range markdownLink.FindAllStringSubmatch(prose, -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := os.Stat(filepath.Join(repositoryRoot, target)); err != nil {
				t.Errorf("%s links to %s: %v", page, link[1], err)
			} else if anchor != "" && !anchorsOf(readPage(t, target))[anchor] {
				t.Errorf("%s links to %s, but %s has no such heading", page, link[1], target)
			}
		}
	}
}

// anchorsOf returns the anchors that GitHub gives a page's headings.
func anchorsOf(page string) map[string]bool {
	punctuation := regexp.MustCompile(`[^\pL\pN_ -]`)
	anchors := map[string]bool{}
	for _, heading := range markdownHeading.FindAllStringSubmatch(fencedBlock.ReplaceAllString(page, ""), -1) {
		first := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		anchor := first
		for repeat := 1; anchors[anchor]; repeat++ {
			anchor = fmt.Sprintf("%s-%d", first, repeat)
		}
		anchors[anchor] = true
	}
	return anchors
}

// Each command is named in backticks in a heading of docs/cli.md. Under that
// heading, the first cells of the tables name its own flags, and no others.
func TestTheManualCoversEveryCommandAndFlag(t *testing.T) {
	documented := documentedFlags(readPage(t, "docs/cli.md"))
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		name := strings.TrimPrefix(cmd.CommandPath(), "mbrb ")
		listed, found := documented[name]
		delete(documented, name)
		if !found {
			t.Errorf("no heading in docs/cli.md names `%s`", name)
		}
		for _, flag := range visibleFlags(cmd) {
			if found && !slices.Contains(listed, flag) {
				t.Errorf("docs/cli.md does not list %s under `%s`", flag, name)
			}
		}
		for _, flag := range listed {
			if !slices.Contains(visibleFlags(cmd), flag) {
				t.Errorf("docs/cli.md lists %s under `%s`, which has no such flag", flag, name)
			}
		}
		for _, verb := range cmd.Commands() {
			visit(verb)
		}
	}
	visit(newRoot())
	for _, name := range slices.Sorted(maps.Keys(documented)) {
		t.Errorf("a heading in docs/cli.md names `%s`, which is not a command", name)
	}
}

// documentedFlags maps each command that a heading names to its section's flags.
func documentedFlags(page string) map[string][]string {
	flagName := regexp.MustCompile("`(--?[a-z][a-z-]*)")
	flags := map[string][]string{}
	var commands []string
	for line := range strings.Lines(fencedBlock.ReplaceAllString(page, "")) {
		if strings.HasPrefix(line, "#") {
			commands = nil
			for _, name := range codeSpan.FindAllStringSubmatch(line, -1) {
				commands, flags[name[1]] = append(commands, name[1]), nil
			}
		} else if strings.HasPrefix(line, "| `-") {
			firstCell, _, _ := strings.Cut(line, " | ")
			for _, flag := range flagName.FindAllStringSubmatch(firstCell, -1) {
				for _, command := range commands {
					flags[command] = append(flags[command], flag[1])
				}
			}
		}
	}
	return flags
}

// visibleFlags returns each spelling of the flags that a command's help lists as
// its own. A flag of one letter counts only in its short form, as -n.
func visibleFlags(cmd *cobra.Command) (flags []string) {
	usage := regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`)
	for _, match := range usage.FindAllStringSubmatch(cmd.LocalFlags().FlagUsages(), -1) {
		short, long := match[1], match[2]
		if short != "" {
			flags = append(flags, short)
		}
		if long != "-"+short {
			flags = append(flags, long)
		}
	}
	return flags
}
