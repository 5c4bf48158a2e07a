#include "textflag.h"

// 2^50 as a float: Ceiling.
DATA ceiling<>+0(SB)/8, $0x4310000000000000
GLOBL ceiling<>(SB), RODATA|NOPTR, $8

// 1.5*2^52 as a float. AVX2 cannot convert floats to 64-bit integers, but
// adding this to a whole number leaves that number in the low bits of the sum.
DATA bias<>+0(SB)/8, $0x4338000000000000
GLOBL bias<>(SB), RODATA|NOPTR, $8

// Quantizes the costs at index AX of SI, and adds the bits of bias.
// Y12 holds the scale, Y13 the ceiling and Y14 the bias.
#define QUANTIZE_AVX2(at, out) \
	VMULPD   at(SI)(AX*8), Y12, out; \
	VMINPD   Y13, out, out;          \
	VROUNDPD $9, out, out;           \
	VADDPD   Y14, out, out

// The same with no bias, with the scale in Z12 and the ceiling in Z13.
#define QUANTIZE_AVX512(out) \
	VMULPD           (SI)(AX*8), Z12, out; \
	VMINPD           Z13, out, out;        \
	VCVTPD2QQ.RD_SAE out, out

// Lowers the integers at index AX of DI to value.
#define LOWER_AVX2(at, value, old, mask) \
	VMOVDQU   at(DI)(AX*8), old;     \
	VPCMPGTQ  value, old, mask;      \
	VBLENDVPD mask, value, old, old; \
	VMOVDQU   old, at(DI)(AX*8)

// func foldCostsAVX2(least []int64, costs []float64, scale float64, offset int64)
TEXT ·foldCostsAVX2(SB), NOSPLIT, $0-64
	MOVQ         least_base+0(FP), DI
	MOVQ         least_len+8(FP), CX
	MOVQ         costs_base+24(FP), SI
	VBROADCASTSD scale+48(FP), Y12
	VBROADCASTSD ceiling<>(SB), Y13
	VBROADCASTSD bias<>(SB), Y14
	VPBROADCASTQ offset+56(FP), Y11
	VPSUBQ       Y14, Y11, Y11
	XORQ         AX, AX

loop:
	QUANTIZE_AVX2(0, Y0)
	QUANTIZE_AVX2(32, Y1)
	VPADDQ Y11, Y0, Y0
	VPADDQ Y11, Y1, Y1
	LOWER_AVX2(0, Y0, Y2, Y3)
	LOWER_AVX2(32, Y1, Y4, Y5)
	ADDQ   $8, AX
	CMPQ   AX, CX
	JLT    loop
	VZEROUPPER
	RET

// func foldCostsAVX512(least []int64, costs []float64, scale float64, offset int64)
TEXT ·foldCostsAVX512(SB), NOSPLIT, $0-64
	MOVQ         least_base+0(FP), DI
	MOVQ         least_len+8(FP), CX
	MOVQ         costs_base+24(FP), SI
	VBROADCASTSD scale+48(FP), Z12
	VBROADCASTSD ceiling<>(SB), Z13
	VPBROADCASTQ offset+56(FP), Z11
	XORQ         AX, AX

loop:
	QUANTIZE_AVX512(Z0)
	VPADDQ    Z11, Z0, Z0
	VPMINSQ   (DI)(AX*8), Z0, Z0
	VMOVDQU64 Z0, (DI)(AX*8)
	ADDQ      $8, AX
	CMPQ      AX, CX
	JLT       loop
	VZEROUPPER
	RET

// func foldCellsAVX2(least, cells []int64, offset int64)
TEXT ·foldCellsAVX2(SB), NOSPLIT, $0-56
	MOVQ         least_base+0(FP), DI
	MOVQ         least_len+8(FP), CX
	MOVQ         cells_base+24(FP), SI
	VPBROADCASTQ offset+48(FP), Y11
	XORQ         AX, AX

loop:
	VPADDQ (SI)(AX*8), Y11, Y0
	VPADDQ 32(SI)(AX*8), Y11, Y1
	LOWER_AVX2(0, Y0, Y2, Y3)
	LOWER_AVX2(32, Y1, Y4, Y5)
	ADDQ   $8, AX
	CMPQ   AX, CX
	JLT    loop
	VZEROUPPER
	RET

// func skipAVX2(costs []float64, potentials []int64, scale float64, bound int64) int
TEXT ·skipAVX2(SB), NOSPLIT, $0-72
	MOVQ         costs_base+0(FP), SI
	MOVQ         costs_len+8(FP), CX
	MOVQ         potentials_base+24(FP), DI
	VBROADCASTSD scale+48(FP), Y12
	VBROADCASTSD ceiling<>(SB), Y13
	VBROADCASTSD bias<>(SB), Y14
	VPBROADCASTQ bound+56(FP), Y11
	XORQ         AX, AX

loop:
	QUANTIZE_AVX2(0, Y0)
	VPSUBQ    Y14, Y0, Y0
	VPSUBQ    (DI)(AX*8), Y0, Y0
	VPCMPGTQ  Y0, Y11, Y0
	VMOVMSKPD Y0, BX
	TESTL     BX, BX
	JNZ       found
	ADDQ      $4, AX
	CMPQ      AX, CX
	JLT       loop
	JMP       done

found:
	BSFL BX, BX
	ADDQ BX, AX

done:
	MOVQ AX, ret+64(FP)
	VZEROUPPER
	RET

// func skipAVX512(costs []float64, potentials []int64, scale float64, bound int64) int
TEXT ·skipAVX512(SB), NOSPLIT, $0-72
	MOVQ         costs_base+0(FP), SI
	MOVQ         costs_len+8(FP), CX
	MOVQ         potentials_base+24(FP), DI
	VBROADCASTSD scale+48(FP), Z12
	VBROADCASTSD ceiling<>(SB), Z13
	VPBROADCASTQ bound+56(FP), Z11
	XORQ         AX, AX

loop:
	QUANTIZE_AVX512(Z0)
	VPSUBQ   (DI)(AX*8), Z0, Z0
	VPCMPGTQ Z0, Z11, K1
	KMOVB    K1, BX
	TESTL    BX, BX
	JNZ      found
	ADDQ     $8, AX
	CMPQ     AX, CX
	JLT      loop
	JMP      done

found:
	BSFL BX, BX
	ADDQ BX, AX

done:
	MOVQ AX, ret+64(FP)
	VZEROUPPER
	RET
