package main

import (
	"fmt"
	"math"

	"github.com/anishathalye/porcupine"
)

type action int

const (
	read action = iota
	write
	compareAndSet
	appendTo
)

var actions = map[string]action{
	"read": read, "get": read, "write": write, "put": write, "cas": compareAndSet, "append": appendTo,
}

const never = math.MaxInt64

// An operation holds both its input and its output. Values are numbers given out by the history.
type operation struct {
	action          action
	key             string
	expected, value int
	start, end      int64
	failed          bool
}

// A history pairs invocations with their answers. The order of the events is the time.
type history struct {
	operations []*operation
	open       map[string]*operation
	numbers    map[string]int
	values     []string
	hasAppends bool
	now        int64
}

func newHistory() *history {
	return &history{
		open:    map[string]*operation{},
		numbers: map[string]int{unset: 0},
		values:  []string{""},
	}
}

func (h *history) number(value datum) int {
	number, known := h.numbers[value.text]
	if !known {
		number = len(h.values)
		h.numbers[value.text] = number
		h.values = append(h.values, value.text)
	}
	return number
}

// splitKey also knows Jepsen's independent form: [key value], or [key [old new]].
func splitKey(e event, what action) (string, datum) {
	pair := e.value.items
	if len(pair) == 2 && (what != compareAndSet || pair[1].items != nil) {
		return pair[0].text, pair[1]
	}
	return e.key, e.value
}

func (h *history) invoke(e event) error {
	what, known := actions[e.function]
	if !known {
		return fmt.Errorf("event %d has the unknown function %q", h.now, e.function)
	}
	key, value := splitKey(e, what)
	op := &operation{action: what, key: key, start: h.now, end: never}
	if what == compareAndSet {
		if len(value.items) != 2 {
			return fmt.Errorf("event %d needs an old and a new value", h.now)
		}
		op.expected, value = h.number(value.items[0]), value.items[1]
	}
	op.value = h.number(value)
	h.hasAppends = h.hasAppends || what == appendTo
	h.operations = append(h.operations, op)
	h.open[e.process] = op
	return nil
}

func (h *history) take(e event) error {
	h.now++
	if e.process == "nemesis" {
		return nil
	}
	op := h.open[e.process]
	if (e.kind == "invoke") != (op == nil) {
		return fmt.Errorf("event %d is out of turn for process %s", h.now, e.process)
	}
	if op == nil {
		return h.invoke(e)
	}
	delete(h.open, e.process)
	op.failed = e.kind == "fail"
	if e.kind == "ok" {
		op.end = h.now
		if op.action == read {
			_, value := splitKey(e, read)
			op.value = h.number(value)
		}
	}
	return nil
}

// constraints leaves out what says nothing: failures, and reads that were never answered.
func (h *history) constraints() []porcupine.Operation {
	kept := make([]porcupine.Operation, 0, len(h.operations))
	for _, op := range h.operations {
		if !op.failed && (op.action != read || op.end != never) {
			kept = append(kept, porcupine.Operation{Input: op, Call: op.start, Return: op.end})
		}
	}
	return kept
}
