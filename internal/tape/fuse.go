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
	reads, maker := make([]int, values), make([]*step, values)
	for _, v := range keep {
		reads[v] = 2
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
				absorbed[s.args[k]], s.args = true, []Value{product.args[0], product.args[1], s.args[1-k]}
				s.op = map[opcode]opcode{opAdd: opMulAdd, opMul: opMul3}[s.op]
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
		at, found, shared := [3]int{2: i}, 0, len(steps[i].args)-1
		for _, j := range waiting {
			if n := commonPrefix(steps[i].args[1:], steps[j].args[1:]); n >= sharedColumns && found < 2 {
				at[found], found, shared = j, found+1, min(shared, n)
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
		return s.op == opLinear && s.args[0] == Zero && !slices.ContainsFunc(s.args, func(v Value) bool { return (*values)[v].stage == perDraw })
	}
	trios(steps, fromData, func(at [3]int, shared int) {
		merged := step{op: opLinear3, stage: perDraw, args: steps[at[0]].args[1 : 1+shared]}
		for _, i := range at {
			s := &steps[i]
			merged.parts = append(merged.parts, step{indexes: s.indexes[:shared], scalars: s.scalars})
			if len(s.indexes) == shared {
				merged.outs, s.op = append(merged.outs, s.outs[0]), opNothing
				continue
			}
			partial := Value(len(*values))
			*values, merged.outs = append(*values, valueInfo{stage: perDraw}), append(merged.outs, partial)
			s.args, s.indexes, s.scalars = slices.Concat([]Value{partial}, s.args[1+shared:]), s.indexes[shared:], nil
		}
		before[at[0]] = merged
	})
	trios(steps, func(s *step) bool { return s.op == opAccumulate }, func(at [3]int, shared int) {
		merged := step{op: opAccumulate3, stage: perDraw}
		columns := steps[at[0]].args[1 : 1+shared]
		for _, i := range at {
			s := &steps[i]
			merged.args, merged.parts = append(merged.args, s.args[0]), append(merged.parts, step{sums: s.sums[:shared]})
			if s.args, s.sums = slices.Concat(s.args[:1], s.args[1+shared:]), s.sums[shared:]; len(s.sums) == 0 {
				s.op = opNothing
			}
		}
		merged.args = append(merged.args, columns...)
		before[at[2]] = merged
	})

	var fused []step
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
