//go:build !amd64

package screen

var sumTile, suspect = sumTilePortably, suspectPortably
