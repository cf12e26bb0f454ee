package prior

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/spelling"
)

// FileVersion is the newest format of prior file. A file with none is version 1.
const FileVersion = 2

const maxFileBytes = 256 << 20

// File is what an external table has to say, without any of its rows.
type File struct {
	Version int `json:"version"`
	// Note is free text, such as a citation.
	Note      string           `json:"note,omitempty"`
	Variables []model.Variable `json:"variables,omitempty"`
	Spans     []Span           `json:"spans,omitempty"`
	Models    []Fit            `json:"models"`
	// Masked has a fit for each source that has confounders and their models.
	Masked []*MaskedFit `json:"masked,omitempty"`
}

// Span is the range of a numeric variable in an external table.
type Span struct {
	Variable string  `json:"variable"`
	From     float64 `json:"from"`
	To       float64 `json:"to"`
	Rows     int64   `json:"rows"`
}

// NewSpan widens a range to round numbers, so that it shows no one person's value.
func NewSpan(variable string, least, greatest float64, rows int64) Span {
	exponent := int(math.Floor(math.Log10(max(greatest-least, 1e-100) / 4)))
	outwards := func(x float64, round func(float64) float64) float64 {
		rounded, _ := spelling.ParseNumber(fmt.Sprintf("%.0fe%d", round(x/math.Pow10(exponent)), exponent))
		return rounded
	}
	return Span{
		Variable: variable,
		From:     min(least, outwards(least, math.Floor)),
		To:       max(greatest, outwards(greatest, math.Ceil)),
		Rows:     rows,
	}
}

// Fit is one model's estimates, not inflated. Only Name and Coefficients are
// required, with either Covariance or each coefficient's SE.
type Fit struct {
	Name         string        `json:"name"`
	Formula      string        `json:"formula,omitempty"`
	Family       string        `json:"family,omitempty"`
	Link         string        `json:"link,omitempty"`
	Rows         int64         `json:"rows,omitempty"`
	Firth        bool          `json:"firth,omitempty"`
	Coefficients []Coefficient `json:"coefficients"`
	Covariance   [][]float64   `json:"covariance,omitempty"`
	// Learned has what the formula's splines and like terms took from data.
	Learned []model.Learned `json:"learned,omitempty"`
	// Breaks divide time in a piecewise model.
	Breaks []float64 `json:"breaks,omitempty"`
	// Sandwich is the covariance that does not trust the model. Without it, Covariance serves.
	Sandwich [][]float64 `json:"sandwich,omitempty"`
	// Freedom is set if Covariance is a survey design's, and is its degrees of freedom.
	Freedom float64 `json:"design_df,omitempty"`

	// onlySEs is set if the file gave standard errors and no covariance.
	onlySEs bool
}

// Coefficient is one estimate, on the scale of the link.
type Coefficient struct {
	Term     string   `json:"term"`
	Level    Label    `json:"level,omitempty"`
	Estimate *float64 `json:"estimate"`
	SE       *float64 `json:"se,omitempty"`
}

// Label is a level's name, which a hand-written file may give as a number.
type Label string

// UnmarshalJSON implements json.Unmarshaler.
func (l *Label) UnmarshalJSON(data []byte) error {
	if _, isNumber := spelling.ParseNumber(string(data)); isNumber {
		*l = Label(data)
		return nil
	}
	return json.Unmarshal(data, (*string)(l))
}

// ReadFile reads and checks a prior file. name is for messages.
func ReadFile(r io.Reader, name string) (*File, error) {
	place := invalid.Place{File: name}
	data, err := io.ReadAll(io.LimitReader(r, maxFileBytes+1))
	if err != nil {
		return nil, place.Errorf("%s; give the path of a prior file", invalid.Reason(err))
	}
	if len(data) > maxFileBytes {
		return nil, place.Errorf("it is larger than the limit of %d bytes; give a prior file, not a table", maxFileBytes)
	}
	data = []byte(spelling.Decode(data))

	// The version comes first, since a newer file may have fields unknown here.
	var versioned struct{ Version int }
	if err := json.Unmarshal(data, &versioned); err != nil {
		return nil, jsonError(err, data, place)
	}
	if versioned.Version < 0 || versioned.Version > FileVersion {
		return nil, place.Errorf("it has format version %d, and this bdf reads up to %d; upgrade bdf", versioned.Version, FileVersion)
	}
	f := &File{}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(f); err != nil {
		return nil, jsonError(err, data, place)
	}
	if len(f.Models) == 0 {
		return nil, place.Errorf("it has no \"models\"; `bdf prior` shows the layout")
	}
	for i := range f.Models {
		if err := f.Models[i].check(); err != nil {
			return nil, place.Errorf("in the model of %q, %w", f.Models[i].Name, err)
		}
	}
	for _, masked := range f.Masked {
		if err := masked.check(); err != nil {
			return nil, place.Errorf("%w", err)
		}
	}
	return f, nil
}

func jsonError(err error, data []byte, place invalid.Place) error {
	const unknownOffset = -1
	offset := int64(unknownOffset)
	problem := strings.TrimPrefix(err.Error(), "json: ")
	if syntax := new(json.SyntaxError); errors.As(err, &syntax) {
		offset = syntax.Offset
	} else if mismatch := new(json.UnmarshalTypeError); errors.As(err, &mismatch) {
		offset = mismatch.Offset
		problem = fmt.Sprintf("%q cannot be a %s", mismatch.Field, mismatch.Value)
	} else if field, unknown := strings.CutPrefix(problem, "unknown field "); unknown {
		offset = int64(bytes.Index(data, []byte(field)))
	}
	if offset > unknownOffset {
		place.Line = int64(bytes.Count(data[:min(offset, int64(len(data)))], []byte("\n"))) + 1
	}
	return place.Errorf(`this is not a prior file (%s); its layout is {"models": [{"name": …, "coefficients": [{"term": …, "estimate": …, "se": …}]}]}`, problem)
}

// check validates a fit, and turns standard errors into a covariance.
func (f *Fit) check() error {
	n := len(f.Coefficients)
	if n == 0 || n > model.MaxParameters {
		return fmt.Errorf(`"coefficients" must have from 1 to %d entries`, model.MaxParameters)
	}
	f.onlySEs = f.Covariance == nil
	if !f.onlySEs && !isSquare(f.Covariance, n) {
		return fmt.Errorf(`"covariance" must be %d by %d, in the order of the coefficients`, n, n)
	}
	for i, c := range f.Coefficients {
		switch {
		case c.Estimate == nil:
			return fmt.Errorf(`%q has no "estimate"; add it, on the scale of the link`, c.Term)
		case c.SE == nil && f.onlySEs:
			return fmt.Errorf(`%q has no "se"; give one for each coefficient, or a "covariance"`, c.Term)
		case c.SE == nil:
		case !(*c.SE > 1e-150 && *c.SE < 1e150):
			return fmt.Errorf(`the "se" of %q must be greater than 0`, c.Term)
		case f.onlySEs:
			f.Covariance = append(f.Covariance, make([]float64, n))
			se := *c.SE
			f.Covariance[i][i] = se * se
			f.Coefficients[i].SE = nil
		case !(math.Abs(math.Sqrt(f.Covariance[i][i]) / *c.SE - 1) < 0.01):
			return fmt.Errorf(`the "se" of %q disagrees with the "covariance"; keep one of them`, c.Term)
		}
	}
	if err := f.checkLearned(); err != nil {
		return fmt.Errorf(`"learned" is wrong: %w; correct it, or have the file made again`, err)
	}
	if !family.ValidBreaks(f.Breaks) {
		return fmt.Errorf(`"breaks" must list up to %d times after 0, in ascending order`, family.MaxBreaks)
	}
	if f.Freedom < 0 {
		return errors.New(`"design_df" cannot be negative`)
	}
	if f.Sandwich == nil {
		return checkCovariance("covariance", f.Covariance)
	}
	if f.onlySEs || !isSquare(f.Sandwich, n) {
		return fmt.Errorf(`"sandwich" must be %d by %d, and needs a "covariance" beside it`, n, n)
	}
	return cmp.Or(checkCovariance("covariance", f.Covariance), checkCovariance("sandwich", f.Sandwich))
}

func (f *Fit) checkLearned() error {
	seen := map[string]bool{}
	for i := range f.Learned {
		learned := &f.Learned[i]
		if err := learned.Check(); err != nil {
			return err
		}
		if seen[learned.Call] {
			return fmt.Errorf("%s is there twice", learned.Call)
		}
		seen[learned.Call] = true
	}
	return nil
}

// Mentions reports whether a call is part of any coefficient's term. Like the matching of terms, it ignores spaces and case.
func (f *Fit) Mentions(call string) bool {
	fold := func(text string) string { return strings.ToLower(strings.ReplaceAll(text, " ", "")) }
	return slices.ContainsFunc(f.Coefficients, func(c Coefficient) bool { return strings.Contains(fold(c.Term), fold(call)) })
}

func isSquare(rows [][]float64, n int) bool {
	return len(rows) == n && !slices.ContainsFunc(rows, func(row []float64) bool { return len(row) != n })
}

func checkCovariance(field string, rows [][]float64) error {
	for i, row := range rows {
		for j := range i {
			if math.Abs(row[j]-rows[j][i]) > 1e-8*math.Sqrt(row[i]*rows[j][j]) {
				return fmt.Errorf(`%q is not symmetric, in row %d and column %d; correct it`, field, i+1, j+1)
			}
		}
	}
	if _, ok := choleskyOf(rows); !ok {
		return fmt.Errorf(`%q is not positive definite; give it with more digits, or give standard errors`, field)
	}
	return nil
}

// RobustCovariance is the sandwich, if the fit has one.
func (f *Fit) RobustCovariance() [][]float64 {
	if f.Sandwich != nil {
		return f.Sandwich
	}
	return f.Covariance
}
