// Command porcupine checks a history file with the Porcupine library, split by key.
//
//	porcupine [-timeout 60s] FILE
//
// It prints one JSON object, and exits as kv-audit does: 0 holds, 1 violated, 2 bad input, 3 unknown.
package main

import (
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/anishathalye/porcupine"
)

var outcomes = map[porcupine.CheckResult]struct {
	verdict string
	code    int
}{
	porcupine.Ok:      {"holds", 0},
	porcupine.Illegal: {"violated", 1},
	porcupine.Unknown: {"unknown", 3},
}

func load(path string) (*history, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	h := newHistory()
	return h, readEvents(string(text), h.take)
}

func main() {
	timeout := flag.Duration("timeout", time.Minute, "answer unknown after this long")
	flag.Parse()
	if flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: porcupine [-timeout 60s] FILE")
		os.Exit(2)
	}
	h, err := load(flag.Arg(0))
	if err != nil {
		fmt.Fprintf(os.Stderr, "porcupine: %s: %v\n", flag.Arg(0), err)
		os.Exit(2)
	}
	model := registerModel()
	if h.hasAppends {
		model = textModel(h.values)
	}
	operations := h.constraints()
	start := time.Now()
	outcome := outcomes[porcupine.CheckOperationsTimeout(model, operations, *timeout)]
	fmt.Printf("{\"verdict\":%q,\"operations\":%d,\"check_seconds\":%f}\n",
		outcome.verdict, len(operations), time.Since(start).Seconds())
	os.Exit(outcome.code)
}
