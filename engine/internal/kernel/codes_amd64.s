#include "go_asm.h"
#include "textflag.h"

// The kernels for sums keep them in registers, while DX steps through the quads of
// the columns. SI steps through those of rows 0 to 2, and R8 those of rows 3 to 5,
// which lie BX bytes apart. CX counts the codes that are left.

#define ARGUMENTS \
	MOVQ sums+0(FP), DI;     \
	MOVQ rows+8(FP), SI;     \
	MOVQ columns+16(FP), DX; \
	MOVQ dims+24(FP), BX;    \
	MOVQ BX, CX;             \
	LEAQ (SI)(BX*2), R8;     \
	ADDQ BX, R8

#define NEXT_QUAD(loop) \
	ADDQ $4, SI;   \
	ADDQ $4, R8;   \
	ADDQ $256, DX; \
	SUBQ $4, CX;   \
	JGT  loop

#define ROWS_AVX512(ROW) \
	ROW((SI), Z8, Z9, Z10, Z11);         \
	ROW((SI)(BX*1), Z12, Z13, Z14, Z15); \
	ROW((SI)(BX*2), Z16, Z17, Z18, Z19); \
	ROW((R8), Z20, Z21, Z22, Z23);       \
	ROW((R8)(BX*1), Z24, Z25, Z26, Z27); \
	ROW((R8)(BX*2), Z28, Z29, Z30, Z31)

#define ZERO_AVX512(row, a, b, c, d) \
	VPXORD a, a, a; \
	VPXORD b, b, b; \
	VPXORD c, c, c; \
	VPXORD d, d, d

#define STORE_AVX512(row, a, b, c, d) \
	VMOVDQU32 a, (DI);    \
	VMOVDQU32 b, 64(DI);  \
	VMOVDQU32 c, 128(DI); \
	VMOVDQU32 d, 192(DI); \
	ADDQ      $256, DI

// VPDPBUSD wants one factor unsigned. So 128 is added to the columns' codes, by
// flipping the bits in Z5, and each sum starts at -128 times its row's total.
#define UNSIGNED_COLUMNS \
	VPXORD (DX), Z5, Z0;    \
	VPXORD 64(DX), Z5, Z1;  \
	VPXORD 128(DX), Z5, Z2; \
	VPXORD 192(DX), Z5, Z3

#define START_PRODUCTS(row, a, b, c, d) \
	IMUL3L       $-128, (R9), AX; \
	ADDQ         $4, R9;          \
	VPBROADCASTD AX, a;           \
	VMOVDQA32    a, b;            \
	VMOVDQA32    a, c;            \
	VMOVDQA32    a, d

#define PRODUCTS_AVX512(row, a, b, c, d) \
	VPBROADCASTD row, Z4;   \
	VPDPBUSD     Z4, Z0, a; \
	VPDPBUSD     Z4, Z1, b; \
	VPDPBUSD     Z4, Z2, c; \
	VPDPBUSD     Z4, Z3, d

// func productsAVX512(sums *Sums, rows, columns *int8, dims int, totals *[CodeRows]int32, oneRow bool)
TEXT ·productsAVX512(SB), NOSPLIT, $0-41
	ARGUMENTS
	MOVQ         totals+32(FP), R9
	MOVL         $0x80808080, AX
	VPBROADCASTD AX, Z5
	ROWS_AVX512(START_PRODUCTS)
	CMPB         oneRow+40(FP), $0
	JNE          one
	PCALIGN      $64

six:
	UNSIGNED_COLUMNS
	ROWS_AVX512(PRODUCTS_AVX512)
	NEXT_QUAD(six)
	ROWS_AVX512(STORE_AVX512)
	VZEROUPPER
	RET

one:
	UNSIGNED_COLUMNS
	PRODUCTS_AVX512((SI), Z8, Z9, Z10, Z11)
	NEXT_QUAD(one)
	STORE_AVX512((SI), Z8, Z9, Z10, Z11)
	VZEROUPPER
	RET

// Z5 holds bytes of 1.
#define MAXIMA_AVX512(row, a, b, c, d) \
	VPBROADCASTD row, Z4;    \
	VPMAXSB      Z4, Z0, Z6; \
	VPDPBUSD     Z6, Z5, a;  \
	VPMAXSB      Z4, Z1, Z7; \
	VPDPBUSD     Z7, Z5, b;  \
	VPMAXSB      Z4, Z2, Z6; \
	VPDPBUSD     Z6, Z5, c;  \
	VPMAXSB      Z4, Z3, Z7; \
	VPDPBUSD     Z7, Z5, d

// func maximaAVX512(sums *Sums, rows, columns *int8, dims int)
TEXT ·maximaAVX512(SB), NOSPLIT, $0-32
	ARGUMENTS
	MOVL         $0x01010101, AX
	VPBROADCASTD AX, Z5
	ROWS_AVX512(ZERO_AVX512)

quad:
	VMOVDQU32 (DX), Z0
	VMOVDQU32 64(DX), Z1
	VMOVDQU32 128(DX), Z2
	VMOVDQU32 192(DX), Z3
	ROWS_AVX512(MAXIMA_AVX512)
	NEXT_QUAD(quad)
	ROWS_AVX512(STORE_AVX512)
	VZEROUPPER
	RET

// With AVX2, a tile is done in strips of eight columns, and R9 is the strip's
// offset. Y15 holds words of 1, and Y14 bytes of 1.

#define ROWS_AVX2(ROW) \
	ROW((SI), 0, Y8);           \
	ROW((SI)(BX*1), 256, Y9);   \
	ROW((SI)(BX*2), 512, Y10);  \
	ROW((R8), 768, Y11);        \
	ROW((R8)(BX*1), 1024, Y12); \
	ROW((R8)(BX*2), 1280, Y13)

#define FIRST_ROW_AVX2(ROW) ROW((SI), 0, Y8)

#define ZERO_AVX2(row, at, sum) VPXOR sum, sum, sum

#define STORE_AVX2(row, at, sum) VMOVDQU sum, at(DI)(R9*1)

#define STRIPS(strip, quad, ROWS, ROW) \
	VPCMPEQB Y14, Y14, Y14;  \
	VPABSW   Y14, Y15;       \
	VPABSB   Y14, Y14;       \
	XORQ     R9, R9;         \
strip:                       \
	ARGUMENTS;               \
	ROWS(ZERO_AVX2);         \
quad:                        \
	VMOVDQU  (DX)(R9*1), Y0; \
	VPABSB   Y0, Y1;         \
	ROWS(ROW);               \
	NEXT_QUAD(quad);         \
	ROWS(STORE_AVX2);        \
	ADDQ     $32, R9;        \
	CMPQ     R9, $256;       \
	JLT      strip;          \
	VZEROUPPER

// The columns' signs move to the row. Two products of at most 127² then fit a word.
#define PRODUCTS_AVX2(row, at, sum) \
	VPBROADCASTD row, Y2;     \
	VPSIGNB      Y0, Y2, Y2;  \
	VPMADDUBSW   Y2, Y1, Y2;  \
	VPMADDWD     Y15, Y2, Y2; \
	VPADDD       Y2, sum, sum

#define MAXIMA_AVX2(row, at, sum) \
	VPBROADCASTD row, Y2;     \
	VPMAXSB      Y0, Y2, Y2;  \
	VPMADDUBSW   Y2, Y14, Y2; \
	VPMADDWD     Y15, Y2, Y2; \
	VPADDD       Y2, sum, sum

// func productsAVX2(sums *Sums, rows, columns *int8, dims int, oneRow bool)
TEXT ·productsAVX2(SB), NOSPLIT, $0-33
	CMPB oneRow+32(FP), $0
	JNE  one
	STRIPS(strip, quad, ROWS_AVX2, PRODUCTS_AVX2)
	RET

one:
	STRIPS(oneStrip, oneQuad, FIRST_ROW_AVX2, PRODUCTS_AVX2)
	RET

// func maximaAVX2(sums *Sums, rows, columns *int8, dims int)
TEXT ·maximaAVX2(SB), NOSPLIT, $0-32
	STRIPS(strip, quad, ROWS_AVX2, MAXIMA_AVX2)
	RET

// The sieves step through the rows with SI, through their sums with DX, and through
// the result with DI. R9 points to the columns' offsets for the present row.

DATA magnitude<>+0(SB)/8, $0x7fffffffffffffff
GLOBL magnitude<>(SB), RODATA|NOPTR, $8

#define SIFT_ARGUMENTS \
	MOVQ s+0(FP), R11;          \
	LEAQ Sieve_Passed(R11), DI; \
	MOVQ sums+8(FP), DX;        \
	MOVQ rows_base+16(FP), SI;  \
	MOVQ rows_len+24(FP), CX;   \
	MOVQ columns+40(FP), BX;    \
	MOVQ heights+48(FP), R8

#define START_ROW(scale, radius, offset, limit) \
	VBROADCASTSD RowTerms_Scale(SI), scale;   \
	VBROADCASTSD RowTerms_Radius(SI), radius; \
	VBROADCASTSD RowTerms_Offset(SI), offset; \
	VBROADCASTSD RowTerms_Limit(SI), limit;   \
	MOVQ         RowTerms_Group(SI), R9;      \
	SHLQ         $9, R9;                      \
	ADDQ         ColumnTerms_Offsets(BX), R9

#define NEXT_ROW(loop) \
	ADDQ $RowTerms__size, SI; \
	ADDQ $256, DX;            \
	ADDQ $8, DI;              \
	DECQ CX;                  \
	JGT  loop

// The predicate "not greater or equal", which holds for NaN too.
#define NOT_ABOVE $0x19

#define AS_IT_IS

#define SQUARED_AVX512 \
	VANDPD.BCST magnitude<>(SB), Z5, Z7; \
	VMULPD      Z7, Z5, Z5

#define EIGHTHS(EIGHT, POWER) \
	EIGHT(POWER, 0, Z8, Z16, Z24);  \
	EIGHT(POWER, 1, Z9, Z17, Z25);  \
	EIGHT(POWER, 2, Z10, Z18, Z26); \
	EIGHT(POWER, 3, Z11, Z19, Z27); \
	EIGHT(POWER, 4, Z12, Z20, Z28); \
	EIGHT(POWER, 5, Z13, Z21, Z29); \
	EIGHT(POWER, 6, Z14, Z22, Z30); \
	EIGHT(POWER, 7, Z15, Z23, Z31)

#define LOAD_COLUMNS(POWER, n, scale, radius, height) \
	VMOVUPD (ColumnTerms_Scale+64*n)(BX), scale;   \
	VMOVUPD (ColumnTerms_Radius+64*n)(BX), radius; \
	VMOVUPD (64*n)(R8), height

#define SIFT_AVX512(POWER, n, scale, radius, height) \
	VCVTDQ2PD    (32*n)(DX), Z5;        \
	VMULPD       scale, Z5, Z5;         \
	VADDPD       (64*n)(R9), Z2, Z6;    \
	VFNMADD231PD Z0, Z5, Z6;            \
	VFNMADD231PD Z1, radius, Z6;        \
	VADDPD       height, Z3, Z5;        \
	VMINPD       Z5, Z4, Z5;            \
	POWER;                              \
	VCMPPD       NOT_ABOVE, Z5, Z6, K1; \
	KMOVB        K1, n(DI)

// func siftAVX512(s *Sieve, sums *Sums, rows []RowTerms, columns *ColumnTerms, heights *[CodeColumns]float64)
TEXT ·siftAVX512(SB), NOSPLIT, $0-56
	SIFT_ARGUMENTS
	VBROADCASTSD Sieve_Most(R11), Z4
	EIGHTHS(LOAD_COLUMNS, AS_IT_IS)
	CMPB         Sieve_Squared(R11), $0
	JNE          squared

plain:
	START_ROW(Z0, Z1, Z2, Z3)
	EIGHTHS(SIFT_AVX512, AS_IT_IS)
	NEXT_ROW(plain)
	VZEROUPPER
	RET

squared:
	START_ROW(Z0, Z1, Z2, Z3)
	EIGHTHS(SIFT_AVX512, SQUARED_AVX512)
	NEXT_ROW(squared)
	VZEROUPPER
	RET

// func siftAVX2(s *Sieve, sums *Sums, rows []RowTerms, columns *ColumnTerms, heights *[CodeColumns]float64)
TEXT ·siftAVX2(SB), NOSPLIT, $0-56
	SIFT_ARGUMENTS
	VBROADCASTSD Sieve_Most(R11), Y4
	VBROADCASTSD magnitude<>(SB), Y8

row:
	START_ROW(Y0, Y1, Y2, Y3)
	MOVQ $60, AX

	// AX goes down the columns, and each four bits are shifted into R12.
four:
	VCVTDQ2PD (DX)(AX*4), Y5
	VMULPD    ColumnTerms_Scale(BX)(AX*8), Y5, Y5
	VMULPD    Y0, Y5, Y5
	VADDPD    (R9)(AX*8), Y2, Y6
	VSUBPD    Y5, Y6, Y6
	VMULPD    ColumnTerms_Radius(BX)(AX*8), Y1, Y5
	VSUBPD    Y5, Y6, Y6
	VADDPD    (R8)(AX*8), Y3, Y5
	VMINPD    Y5, Y4, Y5
	CMPB      Sieve_Squared(R11), $0
	JEQ       compare
	VANDPD    Y8, Y5, Y7
	VMULPD    Y7, Y5, Y5

compare:
	VCMPPD    NOT_ABOVE, Y5, Y6, Y6
	VMOVMSKPD Y6, R10
	SHLQ      $4, R12
	ORQ       R10, R12
	SUBQ      $4, AX
	JGE       four
	MOVQ      R12, (DI)
	NEXT_ROW(row)
	VZEROUPPER
	RET
