package tape

import "slices"

// The kernels are bound by the cache's bandwidth, so Compile merges steps to
// read each vector fewer times. A merged step does the same operations in the
// same order, so no bit changes.

const (
	// Three sums are merged if they begin with at least this many of the same columns.
	sharedColumns = 4
	// Partners are sought among this many candidates, which keeps compiling linear.
	partnerWindow = 32
)

// fuseProducts folds a product that is read once into the sum or product that reads it.
func fuseProducts(steps []step, values int, keep []Value) []step {
	reads := make([]int, values)
	maker := make([]*step, values)
	for _, v := range keep {
		reads[v] = 2 // so that a kept value is never absorbed
	}
	for _, s := range steps {
		for _, a := range s.args {
			reads[a]++
		}
	}
	absorbed := map[Value]bool{}
	for i := range steps {
		s := &steps[i]
		for k := 0; (s.op == opAdd || s.op == opMul) && k < 2; k++ {
			if product := maker[s.args[k]]; product != nil && reads[s.args[k]] == 1 && product.stage == s.stage {
				absorbed[s.args[k]] = true
				s.args = []Value{product.args[0], product.args[1], s.args[1-k]}
				if s.op == opAdd {
					s.op = opMulAdd
				} else {
					s.op = opMul3
				}
			}
		}
		if s.op == opMul {
			maker[s.outs[0]] = s
		}
	}
	return slices.DeleteFunc(steps, func(s step) bool { return s.op == opMul && absorbed[s.outs[0]] })
}

// trios calls merge on each three steps of one kind whose columns begin alike.
func trios(steps []step, eligible func(*step) bool, merge func(at [3]int, shared int)) {
	var waiting []int
	for i := range steps {
		if len(steps[i].args) <= sharedColumns || !eligible(&steps[i]) {
			continue
		}
		at := [3]int{2: i} // two earlier partners, and then this step
		found := 0
		shared := len(steps[i].args) - 1
		for _, j := range waiting {
			if n := commonPrefix(steps[i].args[1:], steps[j].args[1:]); n >= sharedColumns && found < 2 {
				at[found] = j
				found++
				shared = min(shared, n)
			}
		}
		if found < 2 {
			waiting = append(waiting[max(0, len(waiting)-partnerWindow):], i)
			continue
		}
		waiting = slices.DeleteFunc(waiting, func(j int) bool { return j == at[0] || j == at[1] })
		merge(at, shared)
	}
}

func commonPrefix(a, b []Value) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// fuseTrios merges linear predictors at the place of the first, and the sums of
// a gradient at the place of the last. What a step has beyond the shared columns stays.
func fuseTrios(steps []step, values *[]valueInfo) []step {
	before := map[int]step{}
	fromData := func(s *step) bool {
		changesByDraw := func(v Value) bool { return (*values)[v].stage == perDraw }
		return s.op == opLinear && !s.exp && s.args[0] == Zero && !slices.ContainsFunc(s.args, changesByDraw)
	}
	trios(steps, fromData, func(at [3]int, shared int) {
		before[at[0]] = mergeLinear(steps, at, shared, values)
	})
	trios(steps, func(s *step) bool { return s.op == opAccumulate && s.stage == perDraw }, func(at [3]int, shared int) {
		before[at[2]] = mergeAccumulate(steps, at, shared)
	})

	fused := make([]step, 0, len(steps)+len(before))
	for i, s := range steps {
		if merged, ok := before[i]; ok {
			fused = append(fused, merged)
		}
		if s.op != opNothing {
			fused = append(fused, s)
		}
	}
	return fused
}

// mergeLinear returns one step for the shared columns of three linear predictors.
// A predictor with more columns is left to add them to a new, partial value.
func mergeLinear(steps []step, at [3]int, shared int, values *[]valueInfo) step {
	merged := step{op: opLinear3, stage: perDraw, args: steps[at[0]].args[1 : 1+shared]}
	for _, i := range at {
		s := &steps[i]
		merged.parts = append(merged.parts, step{indexes: s.indexes[:shared], scalars: s.scalars})
		if len(s.indexes) == shared {
			merged.outs = append(merged.outs, s.outs[0])
			s.op = opNothing
			continue
		}
		partial := Value(len(*values))
		*values = append(*values, valueInfo{stage: perDraw})
		merged.outs = append(merged.outs, partial)
		s.args = slices.Concat([]Value{partial}, s.args[1+shared:])
		s.indexes = s.indexes[shared:]
		s.scalars = nil
	}
	return merged
}

// mergeAccumulate returns one step for the shared columns of three accumulations, which keep their other columns.
func mergeAccumulate(steps []step, at [3]int, shared int) step {
	merged := step{op: opAccumulate3, stage: perDraw}
	columns := steps[at[0]].args[1 : 1+shared]
	for _, i := range at {
		s := &steps[i]
		merged.args = append(merged.args, s.args[0])
		merged.parts = append(merged.parts, step{sums: s.sums[:shared]})
		s.args = slices.Concat(s.args[:1], s.args[1+shared:])
		s.sums = s.sums[shared:]
		if len(s.sums) == 0 {
			s.op = opNothing
		}
	}
	merged.args = append(merged.args, columns...)
	return merged
}
