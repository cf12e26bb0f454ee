package formula

import (
	"fmt"
	"slices"
)

// Surv is a time to an event, as R's survival package writes it.
type Surv struct {
	// Entry is nil if everybody is followed from time 0, and Event if nobody is censored.
	Entry, Exit, Event *Expr
}

func parseSurv(call *Expr) (*Surv, error) {
	args, err := call.Arguments("time", "time2", "event", "type")
	if err != nil {
		return nil, err
	}
	if kind := args["type"]; kind != nil && kind.Text != "right" && kind.Text != "counting" {
		return nil, fmt.Errorf("%s is not supported: a time may be censored on the right, and may have a delayed entry, as in Surv(entry, time, event)", call)
	}
	var given []*Expr
	for _, name := range []string{"time", "time2", "event"} {
		if args[name] != nil {
			given = append(given, args[name])
		}
	}
	s := &Surv{Exit: args["time"]}
	switch len(given) {
	case 2:
		s.Event = given[1]
	case 3:
		s = &Surv{Entry: given[0], Exit: given[1], Event: given[2]}
	}
	if s.Exit == nil || s.Exit.Names() == nil {
		return nil, fmt.Errorf("%s has no column of times: write Surv(time, event)", call)
	}
	for _, e := range given {
		e.Label = ""
	}
	return s, nil
}

// call spells the arguments by position.
func (s *Surv) call() *Expr {
	args := slices.DeleteFunc([]*Expr{s.Entry, s.Exit, s.Event}, func(e *Expr) bool { return e == nil })
	return &Expr{Kind: Call, Text: "Surv", Args: args}
}

// defaultName is the event's column, or failing that the time's.
func (s *Surv) defaultName() string {
	if s.Event != nil && s.Event.Names() != nil {
		return s.Event.Names()[0]
	}
	return s.Exit.Names()[0]
}

// Clock spells the entry and the exit. Models with one clock are competing causes.
func (s *Surv) Clock() string { return (&Surv{Entry: s.Entry, Exit: s.Exit}).call().String() }

// FollowUp lists the columns that are known only when follow-up ends. They are
// those of the exit and the event, but for the entry's and any that are subtracted:
// in last_seen - diagnosed, the second is known from the start.
func (s *Surv) FollowUp() []string {
	var known []string
	if s.Entry != nil {
		known = s.Entry.Names()
	}
	s.call().Walk(func(e *Expr) {
		subtracts := e.Kind == Operator && e.Text == "-" || e.IsCall("difftime")
		if subtracts && len(e.Args) >= 2 {
			known = append(known, e.Args[1].Names()...)
		}
	})
	if s.Event != nil && s.Event.Kind == Operator && s.Event.Text == "-" { // as in 1 - censored
		known = slices.DeleteFunc(known, func(name string) bool { return slices.Contains(s.Event.Names(), name) })
	}
	return slices.DeleteFunc(s.call().Names(), func(name string) bool { return slices.Contains(known, name) })
}
