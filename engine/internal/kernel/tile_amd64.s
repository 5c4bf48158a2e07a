#include "textflag.h"

// These kernels fill four rows of a tile. SI and DX step through the
// coordinates of the two panels, and every sum stays in a register.

#define ARGUMENTS \
	MOVQ tile+0(FP), DI;     \
	MOVQ rows+8(FP), SI;     \
	MOVQ columns+16(FP), DX; \
	MOVQ dims+24(FP), CX

#define NEXT_COORDINATE \
	ADDQ $256, SI; \
	ADDQ $256, DX; \
	DECQ CX

#define SQUARE(x, y, term, sum) \
	VSUBPD y, x, term;       \
	VMULPD term, term, term; \
	VADDPD term, sum, sum

#define ZERO(a, b, c, d) \
	VXORPD a, a, a; \
	VXORPD b, b, b; \
	VXORPD c, c, c; \
	VXORPD d, d, d

#define ROW_AVX2(at, a, b) \
	VBROADCASTSD at(SI), Y10; \
	SQUARE(Y10, Y8, Y11, a);  \
	SQUARE(Y10, Y9, Y12, b)

#define STORE_AVX2(at, a, b) \
	VMOVUPD a, (at)(DI); \
	VMOVUPD b, (at+32)(DI)

// func squares4x8AVX2(tile, rows, columns *float64, dims int)
TEXT ·squares4x8AVX2(SB), NOSPLIT, $0-32
	ARGUMENTS
	ZERO(Y0, Y1, Y2, Y3)
	ZERO(Y4, Y5, Y6, Y7)

coordinate:
	VMOVUPD (DX), Y8
	VMOVUPD 32(DX), Y9
	ROW_AVX2(0, Y0, Y1)
	ROW_AVX2(8, Y2, Y3)
	ROW_AVX2(16, Y4, Y5)
	ROW_AVX2(24, Y6, Y7)
	NEXT_COORDINATE
	JGT     coordinate
	STORE_AVX2(0, Y0, Y1)
	STORE_AVX2(256, Y2, Y3)
	STORE_AVX2(512, Y4, Y5)
	STORE_AVX2(768, Y6, Y7)
	VZEROUPPER
	RET

#define ROW_AVX512(at, a, b, c, d) \
	VBROADCASTSD at(SI), Z4; \
	SQUARE(Z4, Z0, Z5, a);   \
	SQUARE(Z4, Z1, Z6, b);   \
	SQUARE(Z4, Z2, Z7, c);   \
	SQUARE(Z4, Z3, Z8, d)

#define STORE_AVX512(at, a, b, c, d) \
	VMOVUPD a, (at)(DI);     \
	VMOVUPD b, (at+64)(DI);  \
	VMOVUPD c, (at+128)(DI); \
	VMOVUPD d, (at+192)(DI)

// func squares4x32AVX512(tile, rows, columns *float64, dims int)
TEXT ·squares4x32AVX512(SB), NOSPLIT, $0-32
	ARGUMENTS
	ZERO(Z16, Z17, Z18, Z19)
	ZERO(Z20, Z21, Z22, Z23)
	ZERO(Z24, Z25, Z26, Z27)
	ZERO(Z28, Z29, Z30, Z31)

coordinate:
	VMOVUPD (DX), Z0
	VMOVUPD 64(DX), Z1
	VMOVUPD 128(DX), Z2
	VMOVUPD 192(DX), Z3
	ROW_AVX512(0, Z16, Z17, Z18, Z19)
	ROW_AVX512(8, Z20, Z21, Z22, Z23)
	ROW_AVX512(16, Z24, Z25, Z26, Z27)
	ROW_AVX512(24, Z28, Z29, Z30, Z31)
	NEXT_COORDINATE
	JGT     coordinate
	STORE_AVX512(0, Z16, Z17, Z18, Z19)
	STORE_AVX512(256, Z20, Z21, Z22, Z23)
	STORE_AVX512(512, Z24, Z25, Z26, Z27)
	STORE_AVX512(768, Z28, Z29, Z30, Z31)
	VZEROUPPER
	RET
