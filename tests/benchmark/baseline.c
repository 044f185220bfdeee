/* The unit of every speed target: the range rule as a plain loop without branches, one path at a time, with one
 * score. `rows` lists, for each participant, the `terms` imbalances that they add to. */
#include <stdint.h>
#include <string.h>

double run_paths(int paths, int n, int terms, const int32_t *rows, const double *score, double p) {
    const double chance[3] = {p, 0.5, 1 - p};
    uint64_t counter = 0;
    double total = 0;
    while (paths--) {
        int32_t imbalance[64];
        memset(imbalance, 0, sizeof imbalance);
        for (const int32_t *own = rows; own < rows + n * terms; own += terms) {
            int vote = 0;
            for (int k = 0; k < terms; k++) vote += (imbalance[own[k]] > 0) - (imbalance[own[k]] < 0);

            uint64_t x = counter += 0x9E3779B97F4A7C15u; /* SplitMix64 */
            x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
            x = (x ^ x >> 27) * 0x94D049BB133111EBu;
            double coin = (int64_t)((x ^ x >> 31) >> 11) / 9007199254740992.0;

            int arm = coin < chance[(vote > 0) + (vote >= 0)] ? 1 : -1;
            for (int k = 0; k < terms; k++) imbalance[own[k]] += arm;
            total += arm * *score++;
        }
        score -= n;
    }
    return total;
}
