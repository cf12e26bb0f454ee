package spelling

import (
	"math"
	"time"
)

// YearAndMonth takes days since 1970-01-01. Both are NaN if that is far outside the calendar.
func YearAndMonth(days float64) (year, month float64) {
	const farthestDay = 1e7
	if !(math.Abs(days) < farthestDay) {
		return math.NaN(), math.NaN()
	}
	y, m, _ := time.UnixMilli(int64(math.Floor(days)) * MillisecondsInDay).UTC().Date()
	return float64(y), float64(m)
}
