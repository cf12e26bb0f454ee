package dataset

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// wholeEvents is how near to a whole number a proportion times its count must be. It is glm's.
const wholeEvents = 1e-3

// splitter turns each row that counts events among several people into two: the
// people with the event, and those without. The response is then 0 or 1, as elsewhere.
type splitter struct {
	name string
	// trials is nil if the response may be a proportion of the row's count.
	trials *formula.Trials
	// response is the index of its column, and others that of the trials', which is read after the variables.
	response, others int
	// values has those that the response took in the windows that were split.
	values []float64
	people float64
}

// readPeople is table.Read, for a table whose rows may be groups of people.
func (l *loader) readPeople(ctx context.Context, r table.Request, what reading, sink func(table.Window) error) (*table.Summary, error) {
	f := l.analysis.GroupedResponse()
	if f == nil || what.weights == "" || !slices.Contains(what.names, f.Response) {
		return table.Read(ctx, r, sink)
	}
	s := &splitter{name: f.Response, trials: f.Trials, response: slices.Index(what.names, f.Response), others: len(r.Columns)}
	if f.Trials != nil {
		r.Columns = append(r.Columns, *r.Weights)
	}
	if s.addsFailures() { // no one column counts the people
		r.Weights = nil
		r.Columns[s.response].Optional = false
	}
	ofPeople := &table.Summary{} // which all the windows share
	summary, err := table.Read(ctx, r, func(w table.Window) (err error) {
		if s.trials != nil || slices.ContainsFunc(w.Columns[s.response], isFraction) {
			w.Frame, err = s.split(w)
		}
		if err != nil {
			return err
		}
		*ofPeople = s.describe(*w.Summary)
		w.Summary = ofPeople
		return sink(w)
	})
	if err != nil {
		return nil, err
	}
	if s.addsFailures() && summary.Dropped > 0 {
		l.warnings.Add("groups_dropped", "Each row of %s that was left out is counted as one, though it may stand for many people.", summary.Name())
	}
	*ofPeople = s.describe(*summary)
	return ofPeople, nil
}

func isFraction(x float64) bool { return x > 0 && x < 1 }

func isCount(x float64) bool { return x >= 0 && x < 1<<53 && x == math.Floor(x) }

func (s *splitter) addsFailures() bool { return s.trials != nil && s.trials.Failures != "" }

func (s *splitter) split(w table.Window) (*frame.Frame, error) {
	columns := w.Columns
	if s.trials != nil {
		columns = slices.Delete(slices.Clone(columns), s.others, s.others+1)
	}
	counter := frame.NewCounter(len(columns))
	row := make([]float64, len(columns))
	for i, origin := range w.Origins {
		for j := range row {
			row[j] = columns[j][i]
		}
		add := func(response, people float64) {
			row[s.response] = response
			s.add(counter, row, people, origin)
		}
		if y := row[s.response]; math.IsNaN(y) || s.trials == nil && !isFraction(y) {
			add(y, w.Counts[i])
			continue
		}
		events, people, err := s.count(w, i)
		if err != nil {
			return nil, w.Summary.Place(origin).Errorf("%w", err)
		}
		add(1, events)
		add(0, people-events)
	}
	return counter.Frame(), nil
}

func (s *splitter) add(counter *frame.Counter, row []float64, people float64, origin frame.Origin) {
	if people == 0 {
		return
	}
	counter.Add(row, people, origin)
	s.people += people
	if y := row[s.response]; (y == 0 || y == 1) && !slices.Contains(s.values, y) {
		s.values = append(s.values, y)
	}
}

// count gives the events and the people in a pattern, which may stand for several rows.
func (s *splitter) count(w table.Window, i int) (events, people float64, err error) {
	y, count := w.Columns[s.response][i], w.Counts[i]
	if s.trials == nil {
		events = math.Round(y * count)
		if math.Abs(events-y*count) > wholeEvents {
			err = fmt.Errorf("%s is %v, which is no whole number of events among %v people; give the number of events in a column, and write the response as in cbind(events, n - events)", s.name, y, count)
		}
		return events, count, err
	}
	others := w.Columns[s.others][i]
	areNumbers := w.Summary.Columns[s.response].Kind == table.Numbers && w.Summary.Columns[s.others].Kind == table.Numbers
	switch {
	case !areNumbers:
		return 0, 0, fmt.Errorf("cbind() counts people, so %s and %s must both hold numbers; correct the column", s.name, s.trials.Column())
	case !isCount(y) || !isCount(others):
		return 0, 0, fmt.Errorf("%s is %v and %s is %v, but cbind() takes counts of people: 0, 1, 2 and so on; correct the row", s.name, y, s.trials.Column(), others)
	case s.addsFailures():
		return count * y, count * (y + others), nil
	case y > others:
		return 0, 0, fmt.Errorf("%s is %v, which is more than the %v people that %s counts; correct the row", s.name, y, others, s.trials.Total)
	}
	return count / others * y, count, nil
}

// describe gives the summary that a table of the people would have.
func (s *splitter) describe(t table.Summary) table.Summary {
	t.Columns = slices.Clone(t.Columns)
	response := &t.Columns[s.response]
	if s.values != nil {
		response.Distinct = slices.Sorted(slices.Values(s.values))
		response.Min, response.Max = slices.Min(s.values), slices.Max(s.values)
	}
	if s.trials == nil {
		return t
	}
	t.Rows = int64(s.people)
	// A row whose people cannot be counted is like one with no weight.
	uncounted := t.Columns[s.others].MissingRows
	if s.addsFailures() {
		uncounted = max(uncounted, response.MissingRows)
		response.MissingRows = 0
	}
	t.MissingWeights += uncounted
	t.Columns = t.Columns[:s.others]
	t.Gaps = slices.DeleteFunc(slices.Clone(t.Gaps), func(gap table.Gap) bool {
		return slices.Contains(gap.Columns, s.others) || s.addsFailures() && slices.Contains(gap.Columns, s.response)
	})
	return t
}

// noteTrials says what cbind() does to the other models, which R would fit to the rows.
func (l *loader) noteTrials() {
	a := l.analysis
	if f := a.GroupedResponse(); f != nil && a.Weights == "" && len(a.Models) > 1 {
		l.warnings.AddAs(result.Note, "rows_are_groups", "Each trial of %s was taken as a person, in the other models too. If a row is one person with several trials, %s.",
			f.Response, formula.ClusterAdvice("id"))
	}
}
