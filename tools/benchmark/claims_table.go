//go:build linux

package main

import (
	"bufio"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
)

const (
	conditions   = 12
	externalRows = 4000
)

// claims describes a synthetic study of insurance claims, in which no two rows are alike.
type claims struct {
	rows, regions int
	// continuous makes the confounder a body-mass index, and not smoking.
	continuous bool
	// apart takes the region out of the confounder's law, and of its model.
	apart bool
}

// write returns the path of the analysis, which it makes on first use.
func (c claims) write(scratch string) string {
	folder := filepath.Join(scratch, fmt.Sprintf("claims-%d-%d-%t-%t", c.rows, c.regions, c.continuous, c.apart))
	analysis := filepath.Join(folder, "analysis.yaml")
	if _, err := os.Stat(analysis); err == nil {
		return analysis
	}
	check(os.MkdirAll(folder, 0o700))
	c.writeTable(filepath.Join(folder, "main.csv"), c.rows, false)
	c.writeTable(filepath.Join(folder, "external.csv"), externalRows, true)

	terms := "age + log(income) + visits + " + strings.Join(conditionNames(), " + ") + " + region + factor(year)"
	ofConfounder, family := terms, "binomial"
	if c.apart {
		ofConfounder = strings.Replace(terms, " + region", "", 1)
	}
	if c.continuous {
		family = "gaussian"
	}
	const text = `data: main.csv
priors: [{external: external.csv, borrow: confounder, firth: %t}]
models:
  - {formula: u ~ %s, family: %s, unmeasured: true}
  - {formula: drug ~ %s + u, family: binomial}
  - {formula: event ~ drug + %[4]s + u, family: binomial}
exposure: drug
outcome: event
effects: [TE]
`
	sparse := externalRows/c.regions < 50
	check(os.WriteFile(analysis, fmt.Appendf(nil, text, sparse, ofConfounder, family, terms), 0o600))
	return analysis
}

func conditionNames() (names []string) {
	for k := range conditions {
		names = append(names, fmt.Sprint("c", k+1))
	}
	return names
}

func (c claims) writeTable(path string, rows int, withConfounder bool) {
	var text strings.Builder
	text.WriteString("age,income,visits," + strings.Join(conditionNames(), ",") + ",region,year,drug,event")
	if withConfounder {
		text.WriteString(",u")
	}
	file, err := os.Create(path)
	check(err)
	out, r := bufio.NewWriter(file), rand.New(rand.NewPCG(uint64(rows), 1))
	_, err = fmt.Fprintln(out, text.String())
	check(err)
	for range rows {
		measured, confounder := c.person(r)
		if withConfounder {
			measured += "," + confounder
		}
		_, err := fmt.Fprintln(out, measured)
		check(err)
	}
	check(out.Flush())
	check(file.Close())
}

func (c claims) person(r *rand.Rand) (measured, confounder string) {
	happens := func(logOdds float64) float64 { return math.Floor(r.Float64() + 1/(1+math.Exp(-logOdds))) }
	age, income, visits := r.NormFloat64(), r.NormFloat64(), r.ExpFloat64()
	region, year := float64(r.IntN(c.regions)), float64(r.IntN(8))
	measured = fmt.Sprintf("%.2f,%.0f,%.1f", 65+8*age, 5e4*math.Exp(income/2), 4*visits)

	ofConfounder := -0.3*age - 0.3*income
	ofDrug := -0.8 + 0.3*age + 0.05*year + 0.2*math.Cos(region)
	ofEvent := -2 + 0.5*age + 0.2*visits + 0.1*math.Sin(2*region)
	if !c.apart {
		ofConfounder += 0.2 * math.Sin(region)
	}
	for k := range conditions {
		has := happens(-1.5 + 0.4*age)
		measured += fmt.Sprint(",", has)
		if k == 0 {
			ofConfounder += 0.4 * has
		}
		if k < 6 {
			ofDrug += 0.2 * has
		}
		if k >= 4 {
			ofEvent += 0.2 * has
		}
	}

	effect := happens(ofConfounder - 0.8)
	confounder = fmt.Sprint(effect)
	if c.continuous {
		u := ofConfounder + r.NormFloat64()
		effect, confounder = u/2, fmt.Sprintf("%.1f", 27+4*u)
	}
	drug := happens(ofDrug + effect)
	return fmt.Sprintf("%s,R%03.0f,%v,%v,%v", measured, region, 2012+year, drug, happens(ofEvent+0.3*drug+effect)), confounder
}
