/* Host code that turns a channel's paths into the register settings of a message-passing receiver.
 * docs/cores/host-mp.md has the equations. To compile it:
 *
 *   otfs generate --core receiver -o build/receiver
 *   cc -c -I build/receiver examples/channel_table.c
 */
#include <complex.h>
#include <math.h>
#include <stdbool.h>

#include "otfs_receiver.h"

#define N OTFS_RECEIVER_DOPPLER_BINS
#define M OTFS_RECEIVER_DELAY_BINS
#define ES OTFS_RECEIVER_SYMBOL_ENERGY
#define HEADROOM 0.98

struct path {
    double complex gain;
    int delay;      /* in samples, 0 to M - 1 */
    double doppler; /* in bins */
};

struct channel {
    const struct path *paths;
    int count;
    double sigma_2;
};

struct tap {
    int delay, shift;
    double energy;
};

static double complex turns(double angle) { return cexp(2 * acos(-1) * I * angle); }

static double power(double complex z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

/* A tap's gain into observation column l. */
static double complex coefficient(const struct channel *channel, struct tap tap, int l) {
    double complex sum = 0;
    for (const struct path *p = channel->paths; p < channel->paths + channel->count; p++) {
        if (p->delay != tap.delay) continue;
        double complex beta = OTFS_RECEIVER_PULSE_RECT && l < p->delay ? -1 : 0;
        for (int n = 0; n < N; n++) beta += turns(n * (p->doppler - tap.shift) / N);
        const int time = (OTFS_RECEIVER_PULSE_IDEAL ? 0 : l) - p->delay;
        sum += p->gain * turns(p->doppler * time / (N * M)) * beta / N;
    }
    return sum;
}

/* Keeps the strongest taps, strongest first, and returns how many. The others become noise. */
static int choose_taps(const struct channel *channel, struct tap *kept, double *dropped) {
    int count = 0;
    *dropped = 0;
    for (int delay = 0; delay < M; delay++) {
        bool used = false;
        for (int p = 0; p < channel->count; p++) used |= channel->paths[p].delay == delay;
        for (int shift = 0; used && shift < N; shift++) {
            struct tap tap = {delay, shift, 0};
            for (int l = 0; l < M; l++) tap.energy += power(coefficient(channel, tap, l)) / M;
            for (int s = 0; s < count; s++) {
                if (tap.energy <= kept[s].energy) continue;
                const struct tap weaker = kept[s];
                kept[s] = tap;
                tap = weaker;
            }
            if (count < OTFS_RECEIVER_TAPS_WORDS) kept[count++] = tap;
            else *dropped += tap.energy;
        }
    }
    /* An integer Doppler leaves all other shifts at zero, and each tap costs cycles. */
    while (count > 1 && kept[count - 1].energy <= 1e-20 * kept[0].energy) count--;
    return count;
}

static int32_t word(double value, int fraction) { return (int32_t)lrint(ldexp(value, fraction)); }

/* Writes and commits one frame's settings, for a channel of at least one path. Returns the gain
 * by which that frame's samples must be multiplied. */
double set_channel(volatile void *core, const struct channel *channel, double damping, int limit) {
    struct tap taps[OTFS_RECEIVER_TAPS_WORDS];
    double dropped, strongest = 0;
    const int count = choose_taps(channel, taps, &dropped);
    const double sigma_2 = channel->sigma_2 + ES * dropped;
    for (int l = 0; l < M; l++) {
        double column = 0;
        for (int s = 0; s < count; s++) column += power(coefficient(channel, taps[s], l));
        strongest = fmax(strongest, column);
    }
    const double total = strongest + sigma_2 / ES;
    const double gain = total > 0 ? HEADROOM / sqrt(total) : 1;

    while (otfs_receiver_read(core, OTFS_RECEIVER_REG_COMMIT)) continue;
    for (int s = 0; s < count; s++) {
        otfs_receiver_write(core, OTFS_RECEIVER_REG_TAPS + 4 * s,
                            otfs_receiver_taps_word(taps[s].delay, taps[s].shift));
        for (int l = 0; l < M; l++) {
            const double complex c = gain * coefficient(channel, taps[s], l);
            const int32_t i = word(creal(c), OTFS_RECEIVER_COEFFICIENTS_I_FRACTION);
            const int32_t q = word(cimag(c), OTFS_RECEIVER_COEFFICIENTS_Q_FRACTION);
            otfs_receiver_write(core, OTFS_RECEIVER_REG_COEFFICIENTS + 4 * (s * M + l),
                                otfs_receiver_coefficients_word(i, q));
        }
    }
    const double noise = fmax(sigma_2 * gain * gain, OTFS_RECEIVER_LEAST_SIGMA_2);
    otfs_receiver_write(core, OTFS_RECEIVER_REG_SIGMA_2,
                        word(noise, OTFS_RECEIVER_SIGMA_2_FRACTION));
    /* Rounded down, because a smaller factor is the more stable. */
    otfs_receiver_write(core, OTFS_RECEIVER_REG_DAMPING,
                        (uint32_t)fmax(ldexp(damping, OTFS_RECEIVER_DAMPING_FRACTION), 1));
    otfs_receiver_write(core, OTFS_RECEIVER_REG_ITERATION_LIMIT, limit);
    otfs_receiver_write(core, OTFS_RECEIVER_REG_TAP_COUNT, count);
    otfs_receiver_write(core, OTFS_RECEIVER_REG_COMMIT, 1);
    return gain;
}
