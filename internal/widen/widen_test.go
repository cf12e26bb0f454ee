package widen

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/invalid"
)

// requestFor writes tables, whose lines are separated by spaces, and asks for a at each time.
func requestFor(t *testing.T, tables ...string) Request {
	t.Helper()
	folder := t.TempDir()
	request := Request{ID: "id", Time: "t", Varying: []string{"a"}, Repeats: refuseRepeats}
	for i, text := range tables {
		path := filepath.Join(folder, fmt.Sprintf("long%d.csv", i))
		if err := os.WriteFile(path, []byte(strings.Join(strings.Fields(text), "\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		request.Tables = append(request.Tables, Table{Name: filepath.Base(path), Files: []string{path}, Out: filepath.Join(folder, fmt.Sprintf("wide%d.csv", i))})
	}
	return request
}

func contents(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// widened returns the wide tables with no quotes, and with spaces between their lines.
func widened(t *testing.T, request Request) (string, []Summary) {
	t.Helper()
	summaries, err := Run(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for _, s := range summaries {
		lines = append(lines, strings.Fields(strings.ReplaceAll(contents(t, s.Out), `"`, ""))...)
	}
	return strings.Join(lines, " "), summaries
}

func wantFiles(t *testing.T, request Request, count int) {
	t.Helper()
	if entries, err := os.ReadDir(filepath.Dir(request.Tables[0].Out)); err != nil || len(entries) != count {
		t.Errorf("the folder has %v (%v), want %d files", entries, err, count)
	}
}

func refused(t *testing.T, request Request, want string) {
	t.Helper()
	if _, err := Run(t.Context(), request); !invalid.Is(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want a refusal that says %q", err, want)
	}
}

func asIs(*Request)           {}
func withEvent(r *Request)    { r.Event = "d" }
func withBaseline(r *Request) { r.Baseline = []string{"z"} }
func withFinal(r *Request)    { r.Final = []string{"y"} }
func withWindows(r *Request)  { r.Visits, r.Within = []string{"0", "10", "20"}, 3 }
func eventsInTime(r *Request) { withEvent(r); withWindows(r) }
func repeats(rule string) func(*Request) {
	return func(r *Request) { withWindows(r); r.Repeats = rule }
}

func TestWideForms(t *testing.T) {
	const crowded = "id,t,a 1,0,0 1,8,1 1,11,2 1,13,3 1,20,4"
	for name, c := range map[string]struct {
		long   string
		change func(*Request)
		wide   string
		// told has the codes of the warnings, in order.
		told string
	}{
		"unsorted":           {"id,t,a 10,10,4 9,2,1 10,2,3 9,10,2", asIs, "id,a_2,a_10 9,1,2 10,3,4", ""},
		"a gap":              {"id,t,a 1,0,1 1,2,3 2,1,5 2,0,4", asIs, "id,a_0,a_1,a_2 1,1,,3 2,4,5,", "gaps"},
		"a copy":             {"id,t,a 1,0,1 1,0,1.0", asIs, "id,a_0 1,1", "copies"},
		"odd times":          {"id,t,a 1,-1,1 1,0.5,2", asIs, "id,a_m1,a_0.5 1,1,2", ""},
		"zeros":              {"id,t,a 007,0,01 7,0,174.10", asIs, "id,a_0 7,174.10 007,01", "like_ids"},
		"long ids":           {"id,t,a 12345678901234567891,0,1 12345678901234567892,0,2", asIs, "id,a_0 12345678901234567891,1 12345678901234567892,2", ""},
		"decimal commas":     {"id;t;a 1;0;61,5 1;1;0,25", asIs, "id,a_0,a_1 1,61.5,0.25", ""},
		"dates as values":    {"id,t,a 1,0,03/04/2020 1,1,13/04/2020", asIs, "id,a_0,a_1 1,2020-04-03,2020-04-13", ""},
		"an unnamed column":  {"id,t,a,name 1,0,1,x", asIs, "id,a_0 1,1", "columns_unused"},
		"baseline anywhere":  {"id,t,z,a 1,0,5,1 1,1,5,1 2,0,6,1 2,1,,1 3,0,,1 3,1,7,1", withBaseline, "id,z,a_0,a_1 1,5,1,1 2,6,1,1 3,7,1,1", "late_baseline"},
		"death or loss":      {"id,t,a,d 1,0,1,1 2,0,1,0 3,0,1,0 3,1,1,0 4,0,1,NA", withEvent, "id,a_0,d_0,a_1,d_1 1,1,1,,1 2,1,0,, 3,1,0,1,0 4,1,,,", ""},
		"event at the end":   {"id,t,a,d 1,0,1, 1,1,1,TRUE 2,0,1, 2,1,1,FALSE", withEvent, "id,a_0,d_0,a_1,d_1 1,1,0,1,1 2,1,0,1,0", ""},
		"padding":            {"id,t,a,d 1,0,1,1 1,1,,1 2,0,1,. 2,1,.,. 3,0,1,0 3,1,1,0", withEvent, "id,a_0,d_0,a_1,d_1 1,1,1,,1 2,1,,, 3,1,0,1,0", ""},
		"alive in a gap":     {"id,t,a,d 1,0,1,0 1,20,1,1", eventsInTime, "id,a_0,d_0,a_10,d_10,a_20,d_20 1,1,0,,0,1,1", "gaps empty_visit"},
		"event after it all": {"id,t,a,d 1,0,1,0 1,10,1,0 1,20,1, 1,30,1,1", eventsInTime, "id,a_0,d_0,a_10,d_10,a_20,d_20 1,1,0,1,0,1,0", "beyond_visits"},
		"a row for a death":  {"id,t,a,d 1,0,1,0 1,10,2,0 1,20,3,0 1,22,,1", eventsInTime, "id,a_0,d_0,a_10,d_10,a_20,d_20 1,1,0,2,0,3,1", ""},
		"last seen between":  {"id,t,a,d 1,0,1,0 1,16,1,0", eventsInTime, "id,a_0,d_0,a_10,d_10,a_20,d_20 1,1,0,,,,", "gaps between_visits empty_visit empty_visit"},
		"event in words":     {"id,t,a,d 1,0,1,Dead 2,0,1,Alive", func(r *Request) { r.Event = "d=dead" }, "id,a_0,d_0 1,1,1 2,1,0", "no_event"},
		"final":              {"id,t,a,y 1,0,1, 1,1,1,9 2,0,1,8", withFinal, "id,a_0,a_1,y 1,1,1,9 2,1,,", "final_elsewhere"},
		"first":              {crowded, repeats(firstRepeat), "id,a_0,a_10,a_20 1,0,1,4", "repeats"},
		"nearest":            {crowded, repeats(nearestRepeat), "id,a_0,a_10,a_20 1,0,2,4", "repeats"},
		"last":               {crowded, repeats(lastRepeat), "id,a_0,a_10,a_20 1,0,3,4", "repeats"},
		"never on time":      {"id,t,a 1,0,1 1,10,1 1,20,1 2,5,1", withWindows, "id,a_0,a_10,a_20 1,1,1,1", "between_visits no_visits"},
		"named visits": {
			"id,t,a 1,month-6,2 1,Start,1", func(r *Request) { r.Visits = []string{"start", "month-6"} }, "id,a_start,a_month_6 1,1,2", "",
		},
		"from the first date": {
			"id,t,a 1,2020-01-12,2 1,2020-01-01,1 1,2020-01-20,3", func(r *Request) { withWindows(r); r.Origin = "t" }, "id,a_0,a_10,a_20 1,1,2,3", "",
		},
		"from an index date": {
			"id,t,dx,a 1,2020-01-03,2020-01-01,1 1,2020-01-13,,2 1,2020-01-18,,3", func(r *Request) { withWindows(r); r.Origin = "dx" }, "id,a_0,a_10,a_20 1,1,2,3", "",
		},
		"missing codes": {
			"id,t,z,a 1,0,61,99 1,1,999,1", func(r *Request) { withBaseline(r); r.Missing = []string{"z=999", "a=99"} }, "id,z,a_0,a_1 1,61,,1", "gaps empty_visit",
		},
		"mixed codes": {"id,t,a 1,0,174.10 1,1,C50", func(r *Request) { r.Factors = []string{"a"} }, "id,a_0,a_1 1,174.10,C50", ""},
	} {
		t.Run(name, func(t *testing.T) {
			request := requestFor(t, c.long)
			c.change(&request)
			wide, summaries := widened(t, request)
			var told []string
			for _, w := range summaries[0].Warnings {
				told = append(told, w.Code)
			}
			if wide != c.wide || strings.Join(told, " ") != c.told {
				t.Errorf("got %s with %v, want %s with %q", wide, summaries[0].Warnings, c.wide, c.told)
			}
		})
	}
}

func TestWhatIsInDoubtIsRefusedAndLeavesNoFile(t *testing.T) {
	irregular := "id,t,a"
	for i := range maxVisits + 1 {
		irregular += fmt.Sprintf(" %d,%d,1", i, i)
	}
	for want, c := range map[string]struct {
		long   string
		change func(*Request)
	}{
		"with other values: id 1 at visit 0":          {"id,t,a 1,0,1 1,0,2", repeats(firstRepeat)},
		"with other values: id 2 at visit 0":          {"id,t,a,d 2,0,1,0 2,0,1,1", withEvent},
		"several rows near one visit: id 1":           {"id,t,a 1,0,1 1,1,2", withWindows},
		"z of id 1 is 5":                              {"id,t,z,a 1,0,5,1 1,1,6,1", withBaseline},
		"go on after their event: id 1 at t 1":        {"id,t,a,d 1,0,1,1 1,1,1,1", withEvent},
		"go on after their event: id 2 at t 1":        {"id,t,a,d 2,0,1,1 2,1,,0", withEvent},
		"at no visit, and would be lost: id 1 at t 5": {"id,t,a,d 1,0,1,0 1,5,,1", eventsInTime},
		"as in --event d=2":                           {"id,t,a,d 1,0,1,2", withEvent},
		"give --event one of its values (Dead)":       {"id,t,a,d 1,0,1,Dead", func(r *Request) { r.Event = "d=died" }},
		"line 3: the row has no id":                   {"id,t,a 1,0,1 ,1,1", asIs},
		"line 2: the row has no t":                    {"id,t,a 1,NA,1", asIs},
		"t has dates":                                 {"id,t,a 1,2020-01-01,1", asIs},
		"whose order is unknown":                      {"id,t,a 1,start,1", asIs},
		"which --visits does not list":                {"id,t,a 1,end,1", func(r *Request) { r.Visits = []string{"start"} }},
		"the visits seem irregular":                   {irregular, asIs},
		"no dx to count from: id 1":                   {"id,t,dx,a 1,0,,1", func(r *Request) { withWindows(r); r.Origin = "dx" }},
		"make both dates":                             {"id,t,dx,a 1,0,2020-01-01,1", func(r *Request) { withWindows(r); r.Origin = "dx" }},
		"has a value at any of the visits":            {"id,t,a 1,5,1", withWindows},
		"a_0 would name both the --baseline column":   {"id,t,A_0,a 1,0,1,1", func(r *Request) { r.Baseline = []string{"A_0"} }},
		"under both --baseline and --varying":         {"id,t,a 1,0,1", func(r *Request) { r.Baseline = []string{"a"} }},
		`--final names "y", and no table has`:         {"id,t,a 1,0,1", withFinal},
		`--missing names "b"`:                         {"id,t,a 1,0,1", func(r *Request) { r.Missing = []string{"b=9"} }},
		"--visits has 1 after 2":                      {"id,t,a 1,0,1", func(r *Request) { r.Visits = []string{"2", "1"} }},
		"For bdf widen those keys are flags":          {"id,t,a 1,0,1 1,1,2 1,2,Unknown", asIs},
		"has no rows":                                 {"id,t,a", asIs},
	} {
		request := requestFor(t, c.long)
		c.change(&request)
		refused(t, request, want)
		wantFiles(t, request, 1)
	}
}

func TestVisitsAreCounted(t *testing.T) {
	request := requestFor(t, "id,t,a,d 1,0,1,1 2,0,1,0 3,0,1,0 3,20,1,1 4,0,1,0 4,10,1,0 4,30,1,0")
	eventsInTime(&request)
	_, summaries := widened(t, request)
	want := []Visit{{Name: "0", Seen: 4, Events: 1, Lost: 1}, {Name: "10", Seen: 1, Missed: 1}, {Name: "20", Seen: 1, Missed: 1, Events: 1}}
	if s := summaries[0]; !slices.Equal(s.Visits, want) || s.People != 4 || s.Rows != 7 {
		t.Errorf("got %+v", s)
	}
}

func TestTablesGetTheSameColumns(t *testing.T) {
	request := requestFor(t, "id,t,a 1,0,1 1,1,2", "A,U,T,ID 3,4,0,1")
	request.Varying = []string{"u", "a"}
	refused(t, request, "long0.csv has the times 0, 1, and long1.csv has 0")
	request.Visits = []string{"0", "1"}
	if got, _ := widened(t, request); got != "id,a_0,a_1 1,1,2 id,u_0,a_0,u_1,a_1 1,4,3,," {
		t.Errorf("got %s", got)
	}

	faulty := requestFor(t, "id,t,a 1,0,1", "id,t,a 1,0,1 1,0,2")
	refused(t, faulty, "in long1.csv")
	wantFiles(t, faulty, 2)
}

func TestWordsAndCodesKeepTheirQuotes(t *testing.T) {
	request := requestFor(t, `id,t,a,z 01,0,"x,""y""","5" 01,1,"NA","5" 01,2,NA,"5" 01,3,x,"5"`)
	withBaseline(&request)
	widened(t, request)
	_, got, _ := strings.Cut(contents(t, request.Tables[0].Out), "\n")
	if want := `"01","5","x,""y""","NA",,"x"` + "\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// labelled writes a SEER*Stat export, in which a has value labels.
func labelled(t *testing.T, labels ...string) Request {
	t.Helper()
	request := requestFor(t, slices.Repeat([]string{"id,t,a 1,0,1 1,1,2"}, len(labels))...)
	for i, table := range request.Tables {
		dictionary := "[Export Options]\nVariable format=numeric\nField delimiter=comma\nVariable names included=true\n[Variables]\nVar1Name=id\nVar2Name=t\nVar3Name=a\n[Format=a]\n" + labels[i]
		if err := os.WriteFile(strings.TrimSuffix(table.Files[0], "csv")+"dic", []byte(dictionary), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return request
}

func TestLabelsAreNeverLostInSilence(t *testing.T) {
	const lowHigh, highLow = "1=\"low\"\n2=\"high\"\n", "1=\"high\"\n2=\"low\"\n"
	got, summaries := widened(t, labelled(t, lowHigh))
	if told := fmt.Sprint(summaries[0].Warnings); got != "id,a_0,a_1 1,1,2" || !strings.Contains(told, "1 = low, 2 = high") {
		t.Errorf("got %s with %s", got, told)
	}
	request := labelled(t, lowHigh, highLow)
	refused(t, request, "add --factors a")
	request.Factors = []string{"a"}
	if got, _ := widened(t, request); got != "id,a_0,a_1 1,low,high id,a_0,a_1 1,high,low" {
		t.Errorf("got %s", got)
	}
}

func TestNeitherOrderNorMemoryChangesTheResult(t *testing.T) {
	var lines []string
	want := "id,a_0,a_1,a_2"
	for id := 1; id <= 300; id++ {
		want += fmt.Sprintf(" %d,%d,%d,%d", id, 3*id, 3*id+1, 3*id+2)
		for time := range 3 {
			lines = append(lines, fmt.Sprintf("%d,%d,%d", id, time, 3*id+time))
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, limit := range []int{0, 1, 5000} {
		random.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
		request := requestFor(t, "id,t,a "+strings.Join(lines, " "))
		request.sortBytes = limit
		if got, _ := widened(t, request); got != want {
			t.Errorf("sorting %d bytes at a time gives %.200s", limit, got)
		}
		wantFiles(t, request, 2)
	}
}

func TestTheSorterHoldsNoMoreThanItsLimit(t *testing.T) {
	s := sorter{folder: t.TempDir(), limit: 1000}
	for range 100 {
		if err := s.add(make([]byte, 100)); err != nil || len(s.held) >= 10 {
			t.Fatalf("it holds %d records: %v", len(s.held), err)
		}
	}
	if err := s.close(); err != nil {
		t.Error(err)
	}
}

func TestOutputIsPrivateAndReplacedOnlyWhenAsked(t *testing.T) {
	request := requestFor(t, "id,t,a 1,0,1")
	long, out := request.Tables[0].Files[0], request.Tables[0].Out
	if err := os.WriteFile(out, []byte("mine"), 0o644); err != nil {
		t.Fatal(err)
	}
	refused(t, request, "add --overwrite")
	if err := draft(long).publish(out, false); err == nil || contents(t, out) != "mine" {
		t.Errorf("a file that appeared during the run was replaced: %v", err)
	}

	request.Overwrite = true
	widened(t, request)
	if info, err := os.Stat(out); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("others can read the wide table: %v, %v", info, err)
	}
	request.Tables[0].Out = long
	refused(t, request, "would replace the long table")
}

// interrupted is a context that ends after it has been asked a number of times.
type interrupted struct {
	context.Context
	after *int
}

func (c interrupted) Err() error {
	*c.after--
	if *c.after < 0 {
		return context.Canceled
	}
	return nil
}

func TestAnInterruptLeavesNoFile(t *testing.T) {
	// Each table asks once in reading, and once for each row in writing.
	for after := range 6 {
		request := requestFor(t, "id,t,a 1,0,1 2,0,1", "id,t,a 1,0,1 2,0,1")
		request.sortBytes = 1
		if _, err := Run(interrupted{Context: t.Context(), after: &after}, request); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		wantFiles(t, request, 2)
	}
}
