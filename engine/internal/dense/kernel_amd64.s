#include "go_asm.h"
#include "textflag.h"

// Each loop ends with the vector that holds the last four elements, and CX is where that
// starts. It may overlap the one before, which does no harm to a minimum.
//
// VMINPD and VMAXPD return their first operand if either is NaN.

DATA infinity<>+0(SB)/8, $0x7ff0000000000000
GLOBL infinity<>(SB), RODATA|NOPTR, $8

// The integers 0, 1, 2, 3 and 4.
DATA counting<>+0(SB)/8, $0
DATA counting<>+8(SB)/8, $1
DATA counting<>+16(SB)/8, $2
DATA counting<>+24(SB)/8, $3
DATA counting<>+32(SB)/8, $4
GLOBL counting<>(SB), RODATA|NOPTR, $40

// Leaves the least or the greatest of a vector's elements in all of its lanes.
#define REDUCE(op, vector, spare) \
	VPERM2F128 $1, vector, vector, spare; \
	op         spare, vector, vector;     \
	VPERMILPD  $5, vector, spare;         \
	op         spare, vector, vector

// In each lane, Y0 is the least reduced cost and Y1 its index. Y2 holds the indices at AX.
// Indices only rise, so the greatest at which the cost fell is the one to keep.
#define CHEAPEST \
	VMOVUPD (SI)(AX*8), Y4;     \
	VSUBPD  (DI)(AX*8), Y4, Y4; \
	VCMPPD  $0x11, Y0, Y4, Y5;  \
	VMINPD  Y0, Y4, Y0;         \
	VANDPD  Y2, Y5, Y5;         \
	VPMAXUD Y5, Y1, Y1

// func cheapestAVX2(costs, potentials []float64) int
TEXT ·cheapestAVX2(SB), NOSPLIT, $0-56
	MOVQ         costs_base+0(FP), SI
	MOVQ         costs_len+8(FP), CX
	MOVQ         potentials_base+24(FP), DI
	SUBQ         $4, CX
	XORQ         AX, AX
	VBROADCASTSD infinity<>(SB), Y0
	VPXOR        Y1, Y1, Y1
	VMOVDQU      counting<>(SB), Y2
	VPBROADCASTQ counting<>+32(SB), Y3

loop:
	CHEAPEST
	VPADDQ Y3, Y2, Y2
	ADDQ   $4, AX
	CMPQ   AX, CX
	JLT    loop

	MOVQ         CX, AX
	VMOVQ        CX, X2
	VPBROADCASTQ X2, Y2
	VPADDQ       counting<>(SB), Y2, Y2
	CHEAPEST

	// Lanes that lack the least cost get an index of all ones.
	VMOVAPD Y0, Y4
	REDUCE(VMINPD, Y4, Y5)
	VCMPPD  $4, Y0, Y4, Y4
	VPOR    Y4, Y1, Y1
	REDUCE(VPMINUD, Y1, Y5)
	VMOVQ   X1, ret+48(FP)
	VZEROUPPER
	RET

// Shortens the distances at AX, and lowers Y0 to them.
#define RELAX \
	VADDPD    (SI)(AX*8), Y12, Y1; \
	VSUBPD    Y13, Y1, Y1;         \
	VSUBPD    (R8)(AX*8), Y1, Y1;  \
	VMOVUPD   (R9)(AX*8), Y2;      \
	VMOVUPD   (R10)(AX*8), Y4;     \
	VCMPPD    $0x11, Y2, Y1, Y3;   \
	VMINPD    Y2, Y1, Y2;          \
	VBLENDVPD Y3, Y14, Y4, Y4;     \
	VMOVUPD   Y2, (R9)(AX*8);      \
	VMOVUPD   Y4, (R10)(AX*8);     \
	VMINPD    Y0, Y2, Y0

// Lowers Y11 to the ranks at AX whose distance is Y0. The other lanes become NaN.
#define RANK \
	VCMPPD $4, (R9)(AX*8), Y0, Y1; \
	VORPD  (R11)(AX*8), Y1, Y1;    \
	VMINPD Y11, Y1, Y11

// func relaxAVX2(f *frontier, costs []float64, row int64, reached, u float64) float64
TEXT ·relaxAVX2(SB), NOSPLIT, $0-64
	MOVQ         f+0(FP), DI
	MOVQ         frontier_potential(DI), R8
	MOVQ         frontier_distance(DI), R9
	MOVQ         frontier_from(DI), R10
	MOVQ         frontier_rank(DI), R11
	MOVQ         costs_base+8(FP), SI
	MOVQ         costs_len+16(FP), CX
	VBROADCASTSD row+32(FP), Y14
	VBROADCASTSD reached+40(FP), Y12
	VBROADCASTSD u+48(FP), Y13
	VBROADCASTSD infinity<>(SB), Y11
	VMOVAPD      Y11, Y0
	SUBQ         $4, CX

	// The last vector goes first here, since a load must wait for a recent store that it overlaps.
	MOVQ CX, AX
	RELAX
	XORQ AX, AX

relax:
	RELAX
	ADDQ $4, AX
	CMPQ AX, CX
	JLT  relax

	REDUCE(VMINPD, Y0, Y1)
	XORQ AX, AX

rank:
	RANK
	ADDQ $4, AX
	CMPQ AX, CX
	JLT  rank

	MOVQ   CX, AX
	RANK
	REDUCE(VMINPD, Y11, Y1)
	VMOVSD X11, ret+56(FP)
	VZEROUPPER
	RET

// Raises Y0 to the sizes at AX, and sets the lanes of Y1 that have met NaN.
#define LARGEST \
	VMOVUPD (SI)(AX*8), Y2;  \
	VCMPPD  $4, Y13, Y2, Y3; \
	VANDPD  Y14, Y2, Y2;     \
	VANDPD  Y3, Y2, Y2;      \
	VMAXPD  Y0, Y2, Y0;      \
	VCMPPD  $3, Y2, Y2, Y2;  \
	VORPD   Y2, Y1, Y1

// func largestAVX2(values []float64, except float64) float64
TEXT ·largestAVX2(SB), NOSPLIT, $0-40
	VBROADCASTSD except+24(FP), Y13

	MOVQ     values_base+0(FP), SI
	MOVQ     values_len+8(FP), CX
	SUBQ     $4, CX
	XORQ     AX, AX
	VPCMPEQQ Y14, Y14, Y14
	VPSRLQ   $1, Y14, Y14
	VXORPD   Y0, Y0, Y0
	VXORPD   Y1, Y1, Y1

loop:
	LARGEST
	ADDQ $4, AX
	CMPQ AX, CX
	JLT  loop

	MOVQ   CX, AX
	LARGEST
	REDUCE(VMAXPD, Y0, Y2)
	REDUCE(VORPD, Y1, Y2)
	VORPD  Y1, Y0, Y0
	VMOVSD X0, ret+32(FP)
	VZEROUPPER
	RET
