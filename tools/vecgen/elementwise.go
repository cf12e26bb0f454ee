package main

// Lengths of vec's expPolynomial and logPolynomial.
const (
	expTerms = 10
	logTerms = 10
)

func arithmetic(m machine) {
	pairwise := func(name string, op func(a, b value) value) {
		elementwise(m, name, "dst, a, b", func(r run) { r.out("dst", op(r.in("a"), r.in("b"))) })
	}
	pairwise("add", m.add)
	pairwise("sub", m.sub)
	pairwise("mul", m.mul)
	pairwise("div", m.div)
	pairwise("max", m.max)
	pairwise("min", m.min)

	for _, fused := range []struct {
		name string
		then func(a, b value) value
	}{{"mul3", m.mul}, {"mulAdd", m.add}} {
		elementwise(m, fused.name, "dst, a, b, c", func(r run) { r.out("dst", fused.then(m.mul(r.in("a"), r.in("b")), r.in("c"))) })
	}

	comparison := func(name string, predicate uint8) {
		pairwise(name, func(a, b value) value {
			holds := m.choose(a, predicate, b, m.constant("one"), m.constant("zero"))
			return m.choose(a, unordered, b, m.constant("notANum"), holds)
		})
	}
	comparison("equal", equal)
	comparison("less", less)
	comparison("lessEqual", lessEqual)
}

func transcendental(m machine) {
	unary := func(name string, op func(x value) value) {
		elementwise(m, name, "dst, x", func(r run) { r.out("dst", op(r.in("x"))) })
	}
	unary("exp", m.exp)
	unary("log", m.log)
	unary("sqrt", m.sqrt)
	unary("expit", func(x value) value {
		e := m.exp(m.sub(m.constant("zero"), x))
		one := m.constant("one")
		return m.div(one, m.add(one, e))
	})
	elementwise(m, "scaledExp", "dst, scale, x, shift", func(r run) {
		e := m.exp(m.sub(r.in("x"), r.in("shift")))
		r.out("dst", m.mul(r.in("scale"), e))
	})
	elementwise(m, "odds", "log, with, against, eta, sign", func(r run) {
		x := m.mul(r.in("eta"), r.in("sign"))
		e := m.exp(m.or(x, m.constant("signBit")))
		zero, one := m.constant("zero"), m.constant("one")
		r.out("with", m.choose(x, less, zero, e, one))
		r.out("against", m.choose(x, less, zero, one, e))
		r.out("log", m.min(zero, x))
	})
	elementwise(m, "logistic", "factor, score, with, against, sign", func(r run) {
		sign, against := r.in("sign"), r.in("against")
		shift := m.choose(sign, less, m.constant("zero"), r.scalars["down"], r.scalars["up"])
		inverse := m.div(m.constant("one"), m.mulAdd(r.in("with"), shift, against))
		r.out("score", m.mul(m.mul(against, sign), inverse))
		r.out("factor", m.mul(shift, inverse))
	}, "up", "down")
}

func (m machine) horner(polynomial string, terms int, x value) value {
	p := m.copy(m.element(polynomial, 0))
	for k := 1; k < terms; k++ {
		m.mulAdd(p, x, m.element(polynomial, k))
	}
	return p
}

// exp mirrors vec.Exp.
func (m machine) exp(x value) value {
	x = m.min(m.constant("expHighest"), m.max(m.constant("expLowest"), x))
	rounder := m.constant("expRounder")
	rounded := m.mulAdd(m.copy(x), m.constant("log2e"), rounder)
	n := m.sub(rounder, rounded)
	r := m.addMul(m.addMul(x, n, m.constant("ln2High")), n, m.constant("ln2Low"))
	p := m.horner("expPolynomial", expTerms, r)
	one := m.constant("one")
	m.mulAdd(m.mulAdd(p, r, one), r, one)
	return m.mul(p, m.shiftLeft(rounded, 52))
}

// log mirrors vec.Log, choosing where that branches.
func (m machine) log(x value) value {
	smallest := m.constant("smallestNormal")
	normal := m.choose(x, less, smallest, m.mul(x, m.constant("denormalScale")), x)
	bias := m.choose(x, less, smallest, m.constant("denormalizedBias"), m.constant("normalBias"))

	bits := m.addBits(normal, m.constant("logCarry"))
	k := m.sub(m.or(m.shiftRight(bits, 52), m.constant("twoTo52")), bias)
	f := m.sub(m.addBits(m.and(bits, m.constant("mantissaMask")), m.constant("sqrtHalfBits")), m.constant("one"))
	s := m.div(f, m.add(m.constant("two"), f))
	z := m.mul(s, s)
	tail := m.horner("logPolynomial", logTerms, z)
	m.mulAdd(tail, z, m.sub(m.constant("zero"), f))
	m.mulAdd(tail, s, m.mul(k, m.constant("ln2Low")))
	result := m.addMul(m.add(tail, f), k, m.constant("ln2High"))

	zero, infinity := m.constant("zero"), m.constant("infinity")
	result = m.choose(x, less, infinity, result, x)
	result = m.choose(x, equal, zero, m.sub(zero, infinity), result)
	return m.choose(x, less, zero, m.constant("notANum"), result)
}
