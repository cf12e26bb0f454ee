package special

import (
	"math"

	"github.com/bdfusion/bdf/internal/vec"
)

// rational is a ratio of polynomials, highest power first.
type rational struct{ numerator, denominator [8]float64 }

func (r *rational) at(x float64) (numerator, denominator float64) {
	numerator, denominator = r.numerator[0], r.denominator[0]
	for k := 1; k < len(r.numerator); k++ {
		numerator = float64(numerator*x) + r.numerator[k]
		denominator = float64(denominator*x) + r.denominator[k]
	}
	return numerator, denominator
}

// The three pieces of algorithm AS 241 (Wichura, 1988).
var (
	centralQuantile = rational{
		numerator: [8]float64{
			2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
			13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
		},
		denominator: [8]float64{
			5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
			5394.196021424751, 687.1870074920579, 42.31333070160091, 1,
		},
	}
	tailQuantile = rational{
		numerator: [8]float64{
			0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
			3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
		},
		denominator: [8]float64{
			1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
			0.6897673349851, 1.6763848301838038, 2.053191626637759, 1,
		},
	}
	farTailQuantile = rational{
		numerator: [8]float64{
			2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
			0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103,
		},
		denominator: [8]float64{
			2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
			0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1,
		},
	}
)

// NormalQuantile is the inverse of Φ.
func NormalQuantile(p float64) float64 {
	centred := p - 0.5
	if math.Abs(centred) <= 0.425 {
		numerator, denominator := centralQuantile.at(0.180625 - float64(centred*centred))
		return centred * numerator / denominator
	}
	depth := math.Sqrt(-vec.Log(min(p, 1-p)))
	if math.IsInf(depth, 1) {
		return math.Copysign(depth, centred)
	}
	piece, start := &tailQuantile, 1.6
	if depth > 5 {
		piece, start = &farTailQuantile, 5
	}
	numerator, denominator := piece.at(depth - start)
	return math.Copysign(numerator/denominator, centred)
}
