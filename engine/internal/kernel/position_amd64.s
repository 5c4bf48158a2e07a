#include "textflag.h"

// These kernels take four coordinates at a time from each of eight positions. They
// compute the terms, transpose them so that a lane belongs to one position, and
// add them in the order of the coordinates.

#define BYTES(from, x, y) \
	VPMOVZXBD (from)(AX*1), x; \
	VCVTDQ2PD x, y

#define SINGLES(from, x, y) VCVTPS2PD (from)(AX*4), y

#define DOUBLES(from, x, y) VMOVUPD (from)(AX*8), y

#define SQUARE(y) \
	VSUBPD y, Y14, y; \
	VMULPD y, y, y

// Y15 holds a mask of all but the sign bit.
#define BLOCK(y) \
	VSUBPD y, Y14, y; \
	VANDPD Y15, y, y

#define FOUR(LOAD, TERM, a, b, c, d, sum) \
	LOAD(a, X0, Y0);              \
	LOAD(b, X1, Y1);              \
	LOAD(c, X2, Y2);              \
	LOAD(d, X3, Y3);              \
	TERM(Y0);                     \
	TERM(Y1);                     \
	TERM(Y2);                     \
	TERM(Y3);                     \
	VUNPCKLPD  Y1, Y0, Y4;        \
	VUNPCKHPD  Y1, Y0, Y5;        \
	VUNPCKLPD  Y3, Y2, Y6;        \
	VUNPCKHPD  Y3, Y2, Y7;        \
	VPERM2F128 $0x20, Y6, Y4, Y0; \
	VPERM2F128 $0x20, Y7, Y5, Y1; \
	VPERM2F128 $0x31, Y6, Y4, Y2; \
	VPERM2F128 $0x31, Y7, Y5, Y3; \
	VADDPD     Y0, sum, sum;      \
	VADDPD     Y1, sum, sum;      \
	VADDPD     Y2, sum, sum;      \
	VADDPD     Y3, sum, sum

#define LOOP(name, LOAD, TERM) \
name:                                        \
	VMOVUPD (SI)(AX*8), Y14;                 \
	FOUR(LOAD, TERM, R8, R9, R10, R11, Y12); \
	FOUR(LOAD, TERM, R12, R13, BX, DX, Y13); \
	ADDQ    $4, AX;                          \
	CMPQ    AX, CX;                          \
	JLT     name;                            \
	JMP     done

// func distancesAVX2(sums *[Gathered]float64, x []float64, firsts *[Gathered]unsafe.Pointer, width int, blocks bool)
TEXT ·distancesAVX2(SB), NOSPLIT, $0-49
	MOVQ     x_base+8(FP), SI
	MOVQ     x_len+16(FP), CX
	MOVQ     firsts+32(FP), DI
	MOVQ     0(DI), R8
	MOVQ     8(DI), R9
	MOVQ     16(DI), R10
	MOVQ     24(DI), R11
	MOVQ     32(DI), R12
	MOVQ     40(DI), R13
	MOVQ     48(DI), BX
	MOVQ     56(DI), DX
	MOVQ     width+40(FP), DI
	VPCMPEQQ Y15, Y15, Y15
	VPSRLQ   $1, Y15, Y15
	VXORPD   Y12, Y12, Y12
	VXORPD   Y13, Y13, Y13
	XORQ     AX, AX
	CMPB     blocks+48(FP), $0
	JNE      manhattan
	CMPQ     DI, $4
	JLT      squareBytes
	JEQ      squareSingles
	LOOP(squareDoubles, DOUBLES, SQUARE)
	LOOP(squareSingles, SINGLES, SQUARE)
	LOOP(squareBytes, BYTES, SQUARE)

manhattan:
	CMPQ DI, $4
	JLT  blockBytes
	JEQ  blockSingles
	LOOP(blockDoubles, DOUBLES, BLOCK)
	LOOP(blockSingles, SINGLES, BLOCK)
	LOOP(blockBytes, BYTES, BLOCK)

done:
	MOVQ    sums+0(FP), DI
	VMOVUPD Y12, (DI)
	VMOVUPD Y13, 32(DI)
	VZEROUPPER
	RET
