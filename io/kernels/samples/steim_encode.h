/* The Steim encoder, which each path compiles with its own instruction set.
 *
 * It is greedy: each word takes as many differences as fit. What a word would take is worked out
 * for every position in a window at once, by loops without branches that compilers vectorise.
 */
#ifndef SEEDBEAM_STEIM_ENCODE_H
#define SEEDBEAM_STEIM_ENCODE_H

#include "steim.h"

enum { SB_WINDOW = 512, SB_BLOCK = 64 };

/* A word is `dnib` together with each (difference[i] & mask[i]) << shift[i]. */
typedef struct {
    _Alignas(64) uint32_t mask[SB_LANES];
    uint32_t shift[SB_LANES];
    uint32_t dnib, nibble;
    uint32_t limit; /* differences run from -limit to limit - 1 */
} sb_layout;

typedef struct {
    sb_layout layouts[SB_FULLEST + 1]; /* by the number of differences */
    bool lacks_triples;                /* Steim-1: three go as two, or last of all as four */
} sb_steim_layouts;

typedef struct {
    size_t count, length; /* samples taken, and bytes written */
    bool blocked;         /* there was room for the next sample, but it cannot be held exactly */
} sb_encoded;

/* Encode as many of `count` samples as fit in `frame_count` frames. A difference that would fit
 * only by wrapping at 32 bits blocks, since not every reader wraps. */
sb_encoded sb_steim_encode(int encoding, const int32_t *samples, size_t count, uint8_t *frames,
                           size_t frame_count);

typedef uint32_t sb_word_packer(const sb_layout *layout, const int32_t *differences);

typedef struct {
    int32_t differences[SB_WINDOW + SB_BLOCK];
    uint8_t company[SB_WINDOW + SB_BLOCK]; /* the fullest word that each difference could be in */
    uint8_t takes[SB_WINDOW];              /* how many a word that starts here takes */
} sb_steim_window;

SB_TEMPLATE void sb_classify(const sb_steim_layouts *format, const int32_t *restrict samples,
                             size_t count, int32_t *restrict differences,
                             uint8_t *restrict company)
{
    for (size_t i = 0; i < count; i++) {
        int32_t from = samples[i], to = samples[i + 1];
        int32_t step = (int32_t)((uint32_t)to - (uint32_t)from);
        int32_t wrapped = ((to ^ from) & (to ^ step)) >> 31;
        uint32_t magnitude = (uint32_t)((step ^ step >> 31) | wrapped), fullest = 0;
        for (size_t n = 1; n <= SB_FULLEST; n++)
            fullest += magnitude < format->layouts[n].limit;
        differences[i] = step;
        company[i] = (uint8_t)fullest;
    }
}

SB_TEMPLATE void sb_choose_takes(const sb_steim_layouts *format, sb_steim_window *window,
                                 size_t count)
{
    uint8_t lacking = format->lacks_triples ? 3 : UINT8_MAX;
    for (size_t i = 0; i < count; i++) {
        uint8_t fullest = SB_FULLEST, take = 0;
        for (uint8_t n = 0; n < SB_FULLEST; n++) {
            uint8_t allowed = window->company[i + n];
            fullest = allowed < fullest ? allowed : fullest;
            take += fullest > n;
        }
        window->takes[i] = take - (take == lacking);
    }
}

/* Survey up to `span` positions from `start`, and return how many a word may start at. */
SB_TEMPLATE size_t sb_survey(const sb_steim_layouts *format, const int32_t *samples, size_t count,
                             size_t start, size_t span, sb_steim_window *window)
{
    /* No earlier sample is known, so the first difference is zero. Readers skip it. */
    size_t first = start == 0, known = sb_least(count - start, span + first);
    window->differences[0] = 0;
    window->company[0] = SB_FULLEST;
    sb_classify(format, samples + start + first - 1, known - first, window->differences + first,
                window->company + first);
    memset(window->differences + known, 0, SB_LANES * sizeof(int32_t));
    memset(window->company + known, 0, SB_BLOCK - 1);
    window->company[known] = format->lacks_triples ? SB_FULLEST : 0;
    sb_choose_takes(format, window, span);
    return start + known == count && known <= span ? known : span - SB_FULLEST;
}

/* The nibbles of the frame being filled gather in `nibbles`, the latest lowest. */
typedef struct {
    uint8_t *frames;
    size_t words;
    uint32_t nibbles;
} sb_frame_writer;

SB_TEMPLATE void sb_put_word(sb_frame_writer *writer, uint32_t word, uint32_t nibble)
{
    writer->words += writer->words % SB_FRAME_WORDS == 0;
    sb_store_big32(writer->frames + 4 * writer->words++, word);
    writer->nibbles = writer->nibbles << 2 | nibble;
    if (writer->words % SB_FRAME_WORDS == 0) {
        sb_store_big32(writer->frames + 4 * writer->words - SB_FRAME_BYTES, writer->nibbles);
        writer->nibbles = 0;
    }
}

SB_TEMPLATE sb_encoded sb_close_frames(sb_frame_writer *writer, const int32_t *samples,
                                       size_t count, bool blocked)
{
    while (writer->words % SB_FRAME_WORDS)
        sb_put_word(writer, 0, 0);
    sb_store_big32(writer->frames + SB_FIRST_SAMPLE_AT, (uint32_t)samples[0]);
    sb_store_big32(writer->frames + SB_LAST_SAMPLE_AT, (uint32_t)samples[count - 1]);
    return (sb_encoded){count, 4 * writer->words, blocked};
}

/* sb_steim_encode, for at least one sample and one frame. */
SB_TEMPLATE sb_encoded sb_pack_frames(const sb_steim_layouts *format, const int32_t *samples,
                                      size_t count, uint8_t *frames, size_t frame_count,
                                      sb_word_packer *pack)
{
    sb_frame_writer writer = {frames, SB_LEADING_WORDS, 0};
    sb_steim_window window;
    size_t done = 0, room = frame_count * SB_FRAME_WORDS;
    while (done < count && writer.words < room) {
        size_t likely = sb_least(count - done, 4 * (room - writer.words));
        size_t span = sb_least(SB_WINDOW, (likely / SB_BLOCK + 1) * SB_BLOCK);
        size_t at = 0, starts = sb_survey(format, samples, count, done, span, &window);
        for (; at < starts && writer.words < room; at += window.takes[at]) {
            if (window.takes[at] == 0)
                return sb_close_frames(&writer, samples, done + at, true);
            const sb_layout *layout = &format->layouts[window.takes[at]];
            sb_put_word(&writer, layout->dnib | pack(layout, window.differences + at),
                        layout->nibble);
        }
        done += at;
    }
    return sb_close_frames(&writer, samples, sb_least(done, count), false);
}

#endif
