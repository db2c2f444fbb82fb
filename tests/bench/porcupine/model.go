package main

import (
	"hash/maphash"

	"github.com/anishathalye/porcupine"
)

func splitByKey(all []porcupine.Operation) [][]porcupine.Operation {
	places := map[string]int{}
	var parts [][]porcupine.Operation
	for _, one := range all {
		key := one.Input.(*operation).key
		place, known := places[key]
		if !known {
			place = len(parts)
			places[key] = place
			parts = append(parts, nil)
		}
		parts[place] = append(parts[place], one)
	}
	return parts
}

// registerModel keeps a value's number as its state, which is the cheapest to compare and hash.
func registerModel() porcupine.Model {
	return porcupine.Model{
		Partition: splitByKey,
		Init:      func() interface{} { return 0 },
		Hash:      func(state interface{}) uint64 { return uint64(state.(int)) },
		Step: func(state, input, _ interface{}) (bool, interface{}) {
			op := input.(*operation)
			switch {
			case op.action == read:
				return op.value == state.(int), state
			case op.action == compareAndSet && op.expected != state.(int):
				return op.end == never, state
			default:
				return true, op.value
			}
		},
	}
}

// textModel is for histories with appends, whose states are not known beforehand.
func textModel(values []string) porcupine.Model {
	seed := maphash.MakeSeed()
	return porcupine.Model{
		Partition: splitByKey,
		Init:      func() interface{} { return "" },
		Hash:      func(state interface{}) uint64 { return maphash.String(seed, state.(string)) },
		Step: func(state, input, _ interface{}) (bool, interface{}) {
			op := input.(*operation)
			switch {
			case op.action == read:
				return values[op.value] == state.(string), state
			case op.action == appendTo:
				return true, state.(string) + values[op.value]
			case op.action == compareAndSet && values[op.expected] != state.(string):
				return op.end == never, state
			default:
				return true, values[op.value]
			}
		},
	}
}
