package pipe

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otnode/otnode/engine"
)

func TestOnlyALongSolveSendsNotices(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		r := &reporter{out: bufio.NewWriter(&out)}
		r.expect(engine.Shape{Sources: 10, Targets: 20})
		r.Screened(100, 0)
		time.Sleep(noticeInterval)
		r.Screened(150, 0)
		r.Screened(50, 0)
		r.finish()
		time.Sleep(noticeInterval)
		r.Screened(50, 0)
		if sent := out.String(); strings.Count(sent, "passes") != 1 || !strings.Contains(sent, `{"passes":1.25}`) {
			t.Errorf("the notices are %q", sent)
		}
	})
}
