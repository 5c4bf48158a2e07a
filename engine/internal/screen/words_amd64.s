#include "go_asm.h"
#include "textflag.h"

DATA ones<>+0(SB)/4, $0x00010001
GLOBL ones<>(SB), RODATA|NOPTR, $4

DATA signless<>+0(SB)/8, $0x7fffffffffffffff
GLOBL signless<>(SB), RODATA|NOPTR, $8

#define PRODUCT(source, targets, term, one, sum) \
	VPMADDWD source, targets, term; \
	VPADDD   term, sum, sum

#define GREATER(source, targets, term, one, sum) \
	VPMAXSW  source, targets, term; \
	VPMADDWD one, term, term;       \
	VPADDD   term, sum, sum

#define SOURCE(TERM, at, left, right, source, term, one, a, b) \
	VPBROADCASTD at, source;          \
	TERM(source, left, term, one, a); \
	TERM(source, right, term, one, b)

// Takes two words at a time from each of four sources, which start at SI and lie BX
// bytes apart, and from two vectors of targets at DX.
#define WORDS(loop, TERM, size, MOVE, a, b, c, d, e, f, g, h, left, right, source, term, one) \
loop:                                                               \
	MOVE (DX), left;                                                \
	MOVE size(DX), right;                                           \
	SOURCE(TERM, (SI), left, right, source, term, one, a, b);       \
	SOURCE(TERM, (SI)(BX*1), left, right, source, term, one, c, d); \
	SOURCE(TERM, (SI)(BX*2), left, right, source, term, one, e, f); \
	SOURCE(TERM, (SI)(R8*1), left, right, source, term, one, g, h); \
	ADDQ $4, SI;                                                    \
	ADDQ $128, DX;                                                  \
	SUBQ $2, CX;                                                    \
	JGT  loop;                                                      \
	JMP  store

#define SUM(size, MOVE, a, b, c, d, e, f, g, h, left, right, source, term, one) \
	MOVQ         sums+0(FP), DI;     \
	MOVQ         sources+8(FP), SI;  \
	MOVQ         targets+16(FP), DX; \
	MOVQ         width+24(FP), CX;   \
	LEAQ         (CX)(CX*1), BX;     \
	LEAQ         (BX)(BX*2), R8;     \
	VPBROADCASTD ones<>(SB), one;    \
	VPSUBD       one, one, a;        \
	MOVE         a, b;               \
	MOVE         a, c;               \
	MOVE         a, d;               \
	MOVE         a, e;               \
	MOVE         a, f;               \
	MOVE         a, g;               \
	MOVE         a, h;               \
	CMPB         greater+32(FP), $0; \
	JNE          greaters;           \
	WORDS(products, PRODUCT, size, MOVE, a, b, c, d, e, f, g, h, left, right, source, term, one); \
	WORDS(greaters, GREATER, size, MOVE, a, b, c, d, e, f, g, h, left, right, source, term, one); \
store:                               \
	MOVE         a, (DI);            \
	MOVE         b, size(DI);        \
	MOVE         c, 128(DI);         \
	MOVE         d, (128+size)(DI);  \
	MOVE         e, 256(DI);         \
	MOVE         f, (256+size)(DI);  \
	MOVE         g, 384(DI);         \
	MOVE         h, (384+size)(DI);  \
	VZEROUPPER

// func sumAVX512(sums *int32, sources, targets *int16, width int, greater bool)
TEXT ·sumAVX512(SB), NOSPLIT, $0-33
	SUM(64, VMOVDQU32, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12)
	RET

// func sumAVX2(sums *int32, sources, targets *int16, width int, greater bool)
TEXT ·sumAVX2(SB), NOSPLIT, $0-33
	SUM(32, VMOVDQU, Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y8, Y9, Y10, Y11, Y12)
	RET

// func suspectAVX2(sums *[tileTargets]int32, source *terms, s *strip, limit float64, squared bool) uint32
TEXT ·suspectAVX2(SB), NOSPLIT, $0-44
	MOVQ         sums+0(FP), SI
	MOVQ         source+8(FP), AX
	MOVQ         s+16(FP), DX
	MOVBQZX      squared+32(FP), R8
	VBROADCASTSD terms_base(AX), Y0
	VBROADCASTSD terms_factor(AX), Y1
	VBROADCASTSD terms_potential(AX), Y2
	VBROADCASTSD limit+24(FP), Y3
	VBROADCASTSD signless<>(SB), Y4
	XORL         BX, BX
	MOVQ         $28, CX

	// CX goes down the targets, and BX collects a bit for each that is innocent.
four:
	VCVTDQ2PD (SI)(CX*4), Y5
	VMULPD    strip_factor(DX)(CX*8), Y5, Y5
	VMULPD    Y1, Y5, Y5
	VADDPD    strip_base(DX)(CX*8), Y0, Y6
	VSUBPD    Y5, Y6, Y6
	VADDPD    strip_potential(DX)(CX*8), Y2, Y5
	VMINPD    Y5, Y3, Y5
	TESTQ     R8, R8
	JEQ       compare
	VANDPD    Y4, Y5, Y7
	VMULPD    Y7, Y5, Y5

compare:
	VCMPPD    $0x1e, Y5, Y6, Y6
	VMOVMSKPD Y6, AX
	SHLL      $4, BX
	ORL       AX, BX
	SUBQ      $4, CX
	JGE       four
	NOTL      BX
	MOVL      BX, ret+40(FP)
	VZEROUPPER
	RET
