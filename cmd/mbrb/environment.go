package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

const (
	// readsEnvironment annotates a command whose flags may all come from variables.
	readsEnvironment = "reads-environment"
	// setByVariable annotates a flag that did.
	setByVariable = "set-by-variable"
)

// variableOf returns MBRB_RETAIN_AGE for the flag retain-age.
func variableOf(flag string) string {
	return "MBRB_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// readEnvironment sets each flag that the command line left out. An empty variable counts as
// unset, because that is what a template makes of a missing value.
func readEnvironment(cmd *cobra.Command) (err error) {
	if cmd.Annotations[readsEnvironment] == "" {
		return nil
	}
	flags := cmd.Flags()
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := variableOf(flag.Name)
		value := os.Getenv(variable)
		if err != nil || value == "" || flag.Changed || flag.Name == "help" {
			return
		}
		if err = flags.Set(flag.Name, value); err != nil {
			err = fmt.Errorf("%s=%s is not %s", variable, textfile.Quote(value), describeValue(flag, err))
			return
		}
		err = flags.SetAnnotation(flag.Name, setByVariable, []string{variable})
	})
	return err
}

// warnOfUnreadVariables names each variable that looks like a flag's and is none, since a setting
// with a slip in its name would otherwise be lost in silence.
func warnOfUnreadVariables(cmd *cobra.Command) {
	read := map[string]bool{}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { read[variableOf(flag.Name)] = true })
	for _, setting := range os.Environ() {
		if variable, value, _ := strings.Cut(setting, "="); strings.HasPrefix(variable, variableOf("")) && value != "" && !read[variable] {
			log.Warnf("%s is set, and names no flag of `%s`", variable, cmd.CommandPath())
		}
	}
}

// describeValue says what a flag takes, since its parser's refusal may only name a Go function.
func describeValue(flag *pflag.Flag, refusal error) string {
	switch flag.Value.Type() {
	case "bool":
		return "true or false"
	case "duration":
		return "a time with a unit, such as 90m or 30d"
	}
	return fmt.Sprintf("a value for --%s: %v", flag.Name, errors.Unwrap(refusal))
}

var flagInText = regexp.MustCompile(`--([a-z][a-z0-9-]*)`)

// nameVariables adds to an error the variable behind each flag that it names, since whoever
// reads it never typed that flag.
func nameVariables(cmd *cobra.Command, err error) error {
	if err == nil {
		return nil
	}
	var sources []string
	for _, match := range flagInText.FindAllStringSubmatch(err.Error(), -1) {
		flag := cmd.Flags().Lookup(match[1])
		if flag == nil || flag.Annotations[setByVariable] == nil {
			continue
		}
		if source := match[0] + " came from " + variableOf(flag.Name); !slices.Contains(sources, source) {
			sources = append(sources, source)
		}
	}
	if len(sources) == 0 {
		return err
	}
	return fmt.Errorf("%w (%s)", err, strings.Join(sources, ", "))
}
