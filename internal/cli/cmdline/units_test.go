package cmdline

import (
	"testing"
	"time"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"2GiB": 2 << 30, "2gib": 2 << 30, "1.5 MiB": 3 << 19, "512MB": 512e6, "4k": 4000, "3Gi": 3 << 30, "7B": 7,
		"0": 0, "-1": -1, "0x400": 1024, "1_000": 1000, "9223372036854775807": 1<<63 - 1,
	} {
		if s := size(0); s.Set(text) != nil || int64(s) != want {
			t.Errorf("%s: got %d, want %d", text, s, want)
		}
	}
	for _, text := range []string{"", "GiB", "1,5GB", "1.5", "2 apples", "-2GiB", "9EiB", "9223372036854775808"} {
		if s := size(0); s.Set(text) == nil {
			t.Errorf("%q was read as %d", text, s)
		}
	}
}

func TestDurations(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"30d": 30 * day, "2w": 14 * day, "1.5d": 36 * time.Hour, "1w1d12h": 8*day + 12*time.Hour, "-1d": -day,
		"720h": 30 * day, "1.5s": 1500 * time.Millisecond, "0": 0,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "30", "d", "1.2.3d", "30days", "999999d"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestSuggest(t *testing.T) {
	names := []string{"solve", "serve", "instance", "fleet-north", "fleet-south", "a"}
	for word, want := range map[string]string{
		"slove": "solve", "SERVE": "serve", "inst": "instance", "instances": "instance", "fleet_south": "fleet-south",
		"backup": "", "b": "", "": "",
	} {
		if want != "" {
			want = " (did you mean " + want + "?)"
		}
		if got := Suggest(word, names); got != want {
			t.Errorf("%q: got %q", word, got)
		}
	}
}

func TestASizeWithLeadingZerosIsDecimal(t *testing.T) {
	var s size
	if err := s.Set("0100"); err != nil || s != 100 {
		t.Errorf("got %d, %v", s, err)
	}
}
