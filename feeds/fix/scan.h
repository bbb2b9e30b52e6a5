/* The byte-wide steps of FIX scanning, on SSE2 where there is that and portably elsewhere. */
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernel reads text a word at a time, and needs a little-endian machine"
#endif

static inline uint8_t plain_byte_sum(const char *bytes, size_t length) {
    uint8_t sum = 0;
    for (size_t index = 0; index < length; index++) {
        sum += (uint8_t)bytes[index];
    }
    return sum;
}

#if defined(__SSE2__) && !defined(FXAGG_PORTABLE)
#include <emmintrin.h>

/* Bit n is set where byte n of the 64 is SOH. */
static inline uint64_t soh_mask(const char *bytes) {
    uint64_t mask = 0;
    for (int offset = 0; offset < 64; offset += 16) {
        __m128i block = _mm_loadu_si128((const __m128i *)(bytes + offset));
        mask |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(block, _mm_set1_epi8(1))) << offset;
    }
    return mask;
}

/* The last 16 bytes are read again and masked, as a loop over the remainder would mispredict. */
static inline uint8_t byte_sum(const char *bytes, size_t length) {
    if (length < 16) {
        return plain_byte_sum(bytes, length);
    }
    __m128i places = _mm_setr_epi8(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    __m128i sums = _mm_and_si128(_mm_loadu_si128((const __m128i *)(bytes + length - 16)),
                                 _mm_cmplt_epi8(places, _mm_set1_epi8(length % 16)));
    for (size_t offset = 0; offset + 16 <= length; offset += 16) {
        sums = _mm_add_epi8(sums, _mm_loadu_si128((const __m128i *)(bytes + offset)));
    }
    sums = _mm_sad_epu8(sums, _mm_setzero_si128());
    return _mm_cvtsi128_si32(sums) + _mm_extract_epi16(sums, 4);
}
#else
#define byte_sum plain_byte_sum

static inline uint64_t soh_mask(const char *bytes) {
    const uint64_t low_bits = 0x7F7F7F7F7F7F7F7FULL;
    uint64_t mask = 0, word;
    for (int offset = 0; offset < 64; offset += 8) {
        memcpy(&word, bytes + offset, 8);
        word ^= 0x0101010101010101ULL;
        word = ~(((word & low_bits) + low_bits) | word | low_bits);
        mask |= ((word >> 7) * 0x0102040810204080ULL >> 56) << offset;
    }
    return mask;
}
#endif
