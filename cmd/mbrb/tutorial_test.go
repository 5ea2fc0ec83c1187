//go:build unix

package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// TestTutorial types the commands of docs/tutorial.md into one shell, in order,
// and compares what they print with the page.
//
// A block fenced as sh is a step, and each of its commands must succeed. A text
// block after it is all that the step prints; without one, it prints nothing.
// The first step installs mbrb, and .ci/install runs that one.
func TestTutorial(t *testing.T) {
	t.Parallel()
	steps := readTutorial(t)
	shell := startTutorialShell(t)
	for _, step := range steps[1:] {
		// These print a snapshot of a swarm that may still be settling, so it is
		// taken again until it matches.
		repeatable := !strings.Contains(step.commands, "\n") && (strings.HasSuffix(step.commands, " status") || strings.HasSuffix(step.commands, " members"))
		deadline := time.Now().Add(testenv.Patience)
		for {
			got, err := shell.run(step.commands)
			if err == nil && outputMatches(step.output, got) {
				break
			}
			if err == nil && repeatable && time.Now().Before(deadline) {
				time.Sleep(100 * time.Millisecond)
				continue
			}
			t.Fatalf("docs/tutorial.md:%d:\n%s\n\nprinted (error: %v):\n%s\nbut the page says:\n%s",
				step.line, step.commands, err, got, step.output)
		}
	}
}

// machines lets one shell stand for several. Each machine is a home, its node runs in the
// background on loopback, and the commands that would never end do.
const machines = `
mbrb() {
	case $1 in
	join)
		command mbrb --home "$machine" "$@" --listen /ip4/127.0.0.1/tcp/0 > "$machine.log" 2>&1 &
		until command mbrb --home "$machine" status > /dev/null 2>&1; do kill -0 $!; sleep 0.05; done;;
	listen) command mbrb --home "$machine" "$@" --lines --count 3;;
	*) command mbrb --home "$machine" "$@";;
	esac
}
tail() { echo "a line"; }`

func TestTheReadmeMakesASwarmOfFourFromOneTicket(t *testing.T) {
	t.Parallel()
	_, section, _ := strings.Cut(readPage(t, "README.md"), "## A swarm across machines\n")
	section, _, _ = strings.Cut(section, "\n## ")
	blocks := fencedBlock.FindAllStringSubmatch(section, -1)
	if len(blocks) != 5 {
		t.Fatalf("the walk-through has %d blocks, and this test knows the machines of 5", len(blocks))
	}
	found, invite, join, add, use := blocks[0][2], blocks[1][2], blocks[2][2], blocks[3][2], blocks[4][2]

	shell := startTutorialShell(t)
	on := func(machine, commands string) string {
		t.Helper()
		output, err := shell.run("machine=" + machine + "\n" + commands)
		if err != nil {
			t.Fatalf("on the machine of %s:\n%s\nprinted (error: %v):\n%s", machine, commands, err, output)
		}
		return output
	}
	on("alice", machines+"\n"+found+"mbrb broadcast first")
	ticket := regexp.MustCompile(`mbrb:\w+`).FindString(on("alice", invite))
	for _, name := range []string{"bob", "carol", "dave"} {
		on(name, strings.NewReplacer("mbrb:…", ticket, "bob", name).Replace(join))
		logged := on(name, `until grep -o "members add .*" "$machine.log"; do sleep 0.05; done`)
		add = strings.Replace(add, name+"=12D3KooW…", strings.TrimSpace(strings.TrimPrefix(logged, "members add ")), 1)
	}
	if got := on("alice", add); !strings.Contains(got, "epoch 1: n=4 t=1") {
		t.Fatalf("%s printed:\n%s", add, got)
	}
	got := on("dave", `until mbrb status | grep "the member dave"; do sleep 0.05; done`+"\n"+use)
	for _, message := range []string{"first", "hello", "a line"} {
		if !strings.Contains(got, "\n"+message+"\n") {
			t.Errorf("%q was not delivered:\n%s", message, got)
		}
	}
}

type tutorialStep struct {
	line             int
	commands, output string
}

func readTutorial(t *testing.T) (steps []tutorialStep) {
	page := readPage(t, "docs/tutorial.md")
	for _, at := range fencedBlock.FindAllStringSubmatchIndex(page, -1) {
		line := 1 + strings.Count(page[:at[0]], "\n")
		language, content := page[at[2]:at[3]], strings.TrimSpace(page[at[4]:at[5]])
		switch last := len(steps) - 1; {
		case language == "sh":
			steps = append(steps, tutorialStep{line: line, commands: content})
		case language == "text" && last > 0 && steps[last].output == "":
			steps[last].output = content
		default:
			t.Fatalf("docs/tutorial.md:%d: this block is neither a step nor a step's output, so nothing checks it", line)
		}
	}
	if len(steps) < 2 || !strings.Contains(steps[0].commands, "go install ") {
		t.Fatal("docs/tutorial.md must have a step that installs mbrb, and then others")
	}
	return steps
}

// outputMatches compares line by line. In want, … stands for any text within a
// line. Runs of spaces count as one, since columns widen with their content.
func outputMatches(want, got string) bool {
	squeeze := func(text string) string {
		lines := strings.Split(strings.TrimSpace(text), "\n")
		for i, line := range lines {
			lines[i] = strings.Join(strings.Fields(line), " ")
		}
		return strings.Join(lines, "\n")
	}
	pattern := strings.ReplaceAll(regexp.QuoteMeta(squeeze(want)), "…", ".+")
	return regexp.MustCompile("^" + pattern + "$").MatchString(squeeze(got))
}

// tutorialShell is one bash, which keeps its variables, folder and background
// jobs from step to step, and exits at the first command that fails.
type tutorialShell struct {
	input  io.Writer
	done   *os.File // gives a byte for each step that succeeded
	output string   // the file of the last step's stdout and stderr
}

func startTutorialShell(t *testing.T) *tutorialShell {
	bash, binary, scratch := testenv.NeedProgram(t, "bash"), testenv.Binary(t), t.TempDir()
	done, report, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer report.Close()

	cmd := exec.Command(bash, "-euo", "pipefail")
	cmd.Dir, cmd.Stdout = scratch, report
	cmd.Env = []string{
		"HOME=" + scratch, "TMPDIR=" + scratch,
		"PATH=" + filepath.Dir(binary) + string(os.PathListSeparator) + os.Getenv("PATH"),
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		// The group holds the shell and its jobs. A testnet's nodes have left it.
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		_ = done.Close()
		testnets, _ := filepath.Glob(filepath.Join(scratch, "*", ".mbrb-testnet"))
		for _, dir := range append(testnets, filepath.Join(scratch, ".mbrb-testnet")) {
			if _, err := os.Stat(dir); err != nil {
				continue
			}
			if output, err := exec.Command(binary, "testnet", "down", "--dir", dir).CombinedOutput(); err != nil {
				t.Errorf("ending the testnet: %v\n%s", err, output)
			}
		}
	})
	return &tutorialShell{input, done, filepath.Join(scratch, "output")}
}

// run returns what the commands printed, even if they failed or hung.
func (s *tutorialShell) run(commands string) (string, error) {
	_, err := fmt.Fprintf(s.input, "{\n%s\n} </dev/null >\"$HOME/output\" 2>&1\necho\n", commands)
	if err == nil {
		err = s.done.SetReadDeadline(time.Now().Add(testenv.Patience))
	}
	if err == nil {
		if _, err = s.done.Read(make([]byte, 1)); err != nil {
			err = fmt.Errorf("a command failed or hung: %w", err)
		}
	}
	output, _ := os.ReadFile(s.output)
	return string(output), err
}
