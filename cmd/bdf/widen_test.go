package main

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// cohortOfTwoVisits gives the same people in both forms. Some die or leave after the first visit, and the long rows are shuffled.
func cohortOfTwoVisits(seed uint64, people int, hasU bool) (long, wide string) {
	r := rand.New(rand.NewPCG(seed, 1))
	draw := func(p float64) float64 {
		if r.Float64() < p {
			return 1
		}
		return 0
	}
	var visits []string
	wide = "z,u,a_0,dead_0,a_1,dead_1\n"
	for id := range people {
		z, u := draw(0.5), draw(0.4)
		a0 := draw(0.3 + 0.3*u)
		dead0 := draw(0.2 + 0.1*z + 0.2*u - 0.1*a0)
		visits = append(visits, fmt.Sprintf("%05d,0,%v,%v,%v,%v\n", id, z, u, a0, dead0))
		second := ","
		if dead0 == 0 && draw(0.9) == 1 {
			a1 := draw(0.2 + 0.4*a0 + 0.2*u)
			second = fmt.Sprintf("%v,%v", a1, draw(0.2+0.1*z+0.2*u-0.1*a1))
			visits = append(visits, fmt.Sprintf("%05d,1,,%v,%s\n", id, u, second))
		}
		wide += fmt.Sprintf("%v,%v,%v,%v,%s\n", z, u, a0, dead0, second)
	}
	r.Shuffle(len(visits), func(i, j int) { visits[i], visits[j] = visits[j], visits[i] })
	long = "id,time,z,u,a,dead\n" + strings.Join(visits, "")
	if !hasU {
		hide := strings.NewReplacer(",u,", ",hidden,")
		return hide.Replace(long), hide.Replace(wide)
	}
	return long, wide
}

func TestWidenedTablesGiveTheBitsOfWideOnes(t *testing.T) {
	t.Parallel()
	const plan = `data: main.csv
models:
  - {formula: u ~ z, family: binomial, unmeasured: true}
  - {formula: a_0 ~ z + u, family: binomial}
  - {formula: dead_0 ~ z + u + a_0, family: binomial, absorbing: true}
  - {formula: a_1 ~ u + a_0, family: binomial}
  - {formula: dead_1 ~ z + u + a_1, family: binomial, absorbing: true}
priors: [{external: external.csv}]
outcome: dead_1
effects: [{type: ACE, regime: {a_0: 1, a_1: 1}, versus: {a_0: 0, a_1: 0}}]
`
	fromLong, fromWide := t.TempDir(), t.TempDir()
	args := strings.Fields("widen --id id --time time --baseline z,u --varying a --event dead")
	for i, name := range []string{"main.csv", "external.csv"} {
		long, wide := cohortOfTwoVisits(uint64(i), 1000, name == "external.csv")
		write(t, fromWide, name, wide)
		args = append(args, write(t, fromLong, "long-"+name, long), "--out", filepath.Join(fromLong, name))
	}
	said := start(t, nil, args...).wait().ok(t)
	contains(t, "the summary", said, "main.csv: 1,000 people", "`absorbing: true`", "dead_0, dead_1", "This table lacks u")
	start(t, nil, args...).wait().refused(t, "already exists")

	flags := []string{"--draws", "50", "--chains", "2"}
	sameBits(t, "the widened table", fit(t, write(t, fromLong, "plan.yaml", plan), flags...), fit(t, write(t, fromWide, "plan.yaml", plan), flags...))
}

func TestLongTablesAreLedToWiden(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/long-format")
	folder := filepath.Dir(analysis)
	holdsWarning(t, checked(t, analysis), result.Caution, "repeated_identifier", "`bdf widen`")
	for _, name := range []string{"random-effect.yaml", "follow-advice.yaml"} {
		bdf(t, "check", filepath.Join(folder, name)).refused(t, "`bdf widen`")
	}
	said := bdf(t, "widen", filepath.Join(folder, "long.csv"), "--id", "id", "--time", "time", "--varying", "a,y", "--out", filepath.Join(folder, "wide.csv")).ok(t)
	contains(t, "the summary", said, "700 people, from 5,600 rows")
}
