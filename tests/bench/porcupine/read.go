package main

import (
	"fmt"
	"strings"
)

// A datum is an atom, or a list if items is not nil. Its text is a slice of the file.
type datum struct {
	text  string
	items []datum
}

// An event is one entry of a history.
type event struct {
	process, kind, function, key string
	value                        datum
}

const (
	unset         = "nil"
	logLineMarker = "jepsen.util - "
)

// A scanner reads both EDN and JSON, in one pass and without copying, by taking commas and colons
// for spaces. The time that the driver spends reading counts against Porcupine, so it is kept low.
type scanner struct {
	text string
	at   int
}

func isSpace(c byte) bool  { return c <= ' ' || c == ',' || c == ':' || c == '#' }
func isOpener(c byte) bool { return c == '[' || c == '(' || c == '{' }
func isCloser(c byte) bool { return c == ']' || c == ')' || c == '}' }

// peek skips spaces and comments. It returns 0 at the end.
func (s *scanner) peek() byte {
	for inComment := false; s.at < len(s.text); s.at++ {
		c := s.text[s.at]
		inComment = c == ';' || (inComment && c != '\n')
		if !inComment && !isSpace(c) {
			return c
		}
	}
	return 0
}

// more reports whether a list goes on, and steps over its end if it does not.
func (s *scanner) more() bool {
	c := s.peek()
	if isCloser(c) {
		s.at++
	}
	return c != 0 && !isCloser(c)
}

func (s *scanner) quoted() string {
	start := s.at + 1
	for s.at = start; s.at < len(s.text); s.at++ {
		if s.text[s.at] == '\\' {
			s.at++
		} else if s.text[s.at] == '"' {
			s.at++
			return s.text[start : s.at-1]
		}
	}
	return s.text[start:]
}

// datum reads the next one. Unless keep is set, it drops the items of a list.
func (s *scanner) datum(keep bool) datum {
	c := s.peek()
	if c == '"' {
		return datum{text: s.quoted()}
	}
	start := s.at
	if isOpener(c) {
		items := []datum{}
		for s.at++; s.more(); {
			if item := s.datum(keep); keep {
				items = append(items, item)
			}
		}
		return datum{items: items}
	}
	for ; s.at < len(s.text); s.at++ {
		if c := s.text[s.at]; isSpace(c) || isOpener(c) || isCloser(c) {
			break
		}
	}
	if text := s.text[start:s.at]; text != "null" {
		return datum{text: text}
	}
	return datum{text: unset}
}

func (s *scanner) event() event {
	e := event{value: datum{text: unset}}
	for s.at++; s.more(); {
		name := s.datum(false).text
		switch field := s.datum(name == "value"); name {
		case "process":
			e.process = field.text
		case "type":
			e.kind = field.text
		case "f":
			e.function = field.text
		case "key":
			e.key = field.text
		case "value":
			e.value = field
		}
	}
	return e
}

// readEvents calls take for each entry of EDN, JSON, JSON Lines or an old Jepsen log.
func readEvents(text string, take func(event) error) error {
	s := scanner{text: text}
	if c := s.peek(); c != 0 && !isOpener(c) {
		return readLog(text, take)
	}
	for c := s.peek(); c != 0; c = s.peek() {
		switch {
		case c == '{':
			if err := take(s.event()); err != nil {
				return err
			}
		case isOpener(c) || isCloser(c):
			s.at++
		default:
			return fmt.Errorf("byte %d starts no event", s.at)
		}
	}
	return nil
}

func readLog(text string, take func(event) error) error {
	for _, line := range strings.Split(text, "\n") {
		at := strings.Index(line, logLineMarker)
		if at < 0 {
			continue
		}
		s := scanner{text: line[at+len(logLineMarker):]}
		e := event{process: s.datum(false).text, kind: s.datum(false).text}
		e.function, e.value = s.datum(false).text, s.datum(true)
		if err := take(e); err != nil {
			return err
		}
	}
	return nil
}
