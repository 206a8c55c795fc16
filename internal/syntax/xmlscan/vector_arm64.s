//go:build !purego

#include "textflag.h"

// ALLOWED sets those bytes of V that stand for printable ASCII, a tab or a line feed.
// A byte is printable if, less 0x20, it is at most 0x5F.
#define ALLOWED(V) \
	VCMEQ V18.B16, V.B16, V4.B16  \
	VCMEQ V19.B16, V.B16, V5.B16  \
	VSUB  V16.B16, V.B16, V.B16   \
	VUMIN V17.B16, V.B16, V6.B16  \
	VCMEQ V6.B16, V.B16, V.B16    \
	VORR  V4.B16, V.B16, V.B16    \
	VORR  V5.B16, V.B16, V.B16

// func asciiBlocks(src []byte) int
TEXT ·asciiBlocks(SB), NOSPLIT, $0-32
	MOVD  src_base+0(FP), R0
	MOVD  src_len+8(FP), R1
	AND   $-64, R1
	MOVD  ZR, R2
	VMOVI $0x20, V16.B16
	VMOVI $0x5F, V17.B16
	VMOVI $0x09, V18.B16
	VMOVI $0x0A, V19.B16

block:
	CMP    R1, R2
	BEQ    done
	VLD1.P 64(R0), [V0.B16, V1.B16, V2.B16, V3.B16]
	ALLOWED(V0)
	ALLOWED(V1)
	ALLOWED(V2)
	ALLOWED(V3)
	VAND   V1.B16, V0.B16, V0.B16
	VAND   V3.B16, V2.B16, V2.B16
	VAND   V2.B16, V0.B16, V0.B16
	VMOV   V0.D[0], R3
	VMOV   V0.D[1], R4
	AND    R4, R3
	CMN    $1, R3
	BNE    done
	ADD    $64, R2
	B      block

done:
	MOVD R2, ret+24(FP)
	RET

// BITS leaves each '<' in V as the bit that it has in a byte of marks.
#define BITS(V) \
	VCMEQ V16.B16, V.B16, V.B16 \
	VAND  V17.B16, V.B16, V.B16

// func markBlocks(marks, text []byte)
TEXT ·markBlocks(SB), NOSPLIT, $0-48
	MOVD  marks_base+0(FP), R0
	MOVD  text_base+24(FP), R1
	MOVD  text_len+32(FP), R2
	VMOVI $0x3C, V16.B16
	MOVD  $0x8040201008040201, R3
	VDUP  R3, V17.D2
	LSR   $6, R2
	CBZ   R2, done

block:
	VLD1.P 64(R1), [V0.B16, V1.B16, V2.B16, V3.B16]
	BITS(V0)
	BITS(V1)
	BITS(V2)
	BITS(V3)

	// Adding neighbours three times gathers each eight bytes into one.
	VADDP  V1.B16, V0.B16, V0.B16
	VADDP  V3.B16, V2.B16, V2.B16
	VADDP  V2.B16, V0.B16, V0.B16
	VADDP  V0.B16, V0.B16, V0.B16
	VMOV   V0.D[0], R3
	MOVD.P R3, 8(R0)
	SUB    $1, R2
	CBNZ   R2, block

done:
	RET
