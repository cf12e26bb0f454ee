package tape

import "slices"

// Some values depend on θ and yet are the same in every row, as a quadrature node's
// distance from its mean is. Following them lets a predictor that reads such a node
// be a shift of one that does not, so that Builder.ShareOdds serves every node.

// uniform gives such a value, with the bits that the kernels would.
type uniform func(theta []float64) float64

// offset says that a value is base plus a uniform one.
type offset struct{ base, by Value }

// uniformOf returns nil if v may differ by row.
func (b *Builder) uniformOf(v Value) uniform {
	if number, isConstant := b.Constant(v); isConstant {
		return func([]float64) float64 { return number }
	}
	return b.uniforms[v]
}

// noteScaling is told that product is x·y.
func (b *Builder) noteScaling(product, x, y Value) {
	if b.uniforms[x] == nil && b.uniforms[y] == nil {
		return
	}
	first, second := b.uniformOf(x), b.uniformOf(y)
	if first != nil && second != nil {
		b.uniforms[product] = func(theta []float64) float64 { return first(theta) * second(theta) }
	}
}

// noteSum is told that sum is x + y.
func (b *Builder) noteSum(sum, x, y Value) {
	if b.uniforms[y] != nil {
		b.offsets[sum] = offset{base: x, by: y}
	} else if b.uniforms[x] != nil {
		b.offsets[sum] = offset{base: y, by: x}
	}
}

// splitOffsets rewrites θ·(base + by) as a term in base, and a scalar.
func (b *Builder) splitOffsets(terms []Term) (split []Term, scalars []scalar) {
	hasOffset := func(t Term) bool { return b.offsets[t.Column] != offset{} && !t.Exp }
	if !slices.ContainsFunc(terms, hasOffset) {
		return terms, nil
	}
	for _, t := range terms {
		if hasOffset(t) {
			o := b.offsets[t.Column]
			t.Column = o.base
			scalars = append(scalars, scalar{index: t.Index, scale: 1, by: o.by, times: b.uniforms[o.by]})
		}
		split = append(split, t)
	}
	return split, scalars
}
