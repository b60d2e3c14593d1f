package delivery_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/input/delivery"
)

func TestTicksInTenSeconds(t *testing.T) {
	for name, c := range map[string]struct {
		settle, batches time.Duration
		ticks           int
	}{
		"left alone":          {time.Minute, time.Hour, 10},
		"a short settle time": {time.Second, time.Hour, 20},
		"no settle time":      {0, time.Hour, 40},
		"some work":           {time.Minute, 400 * time.Millisecond, 25},
		"constant work":       {time.Minute, 10 * time.Millisecond, 40},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ticker, ticks := delivery.NewTicker(c.settle), 0
				batches, end := time.Tick(c.batches), time.After(10*time.Second+time.Millisecond)
				for {
					select {
					case <-batches:
						ticker.Wake()
					case <-ticker.C():
						ticker.Reset()
						ticks++
					case <-end:
						assert.Equal(t, c.ticks, ticks)
						return
					}
				}
			})
		})
	}
}
