// Package engine keeps an exact optimal transport solution current while its
// points move, change weight, arrive and leave.
//
// New solves a Problem. Each Apply then changes it by a Batch and pivots from
// the standing solution to the new optimum, which for a small change takes a
// tiny fraction of the first solve. Plan and Potentials together prove the
// answer, and Verify checks that proof without using the solver.
//
// The same problem, seed and updates give the same plans, bit for bit, on any
// processor and with any number of threads.
package engine
