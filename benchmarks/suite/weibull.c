/* The suite's first design, written for that one model: 30 of 50 Weibull lives, progressively censored.
 *
 * Usage: weibull REPLICATIONS. It draws the failures in order, solves the profile score of the shape
 * by Newton's method, and prints the bias, MSE and log-Wald coverage of the shape and of the scale.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { UNITS = 50, FAILURES = 30, MOST_STEPS = 50 };
static const double TRUTH[2] = {1.5, 2.0}, Z = 1.959963984540054;
static const double LAST_STEP = 1e-6; /* relative; the next would be its square */

/* Uniform on (0, 1), by SFC64, the generator that simstudy uses. */
static double uniform(void) {
    static uint64_t a = 0x9E3779B97F4A7C15, b = 0xBF58476D1CE4E5B9, c = 0x94D049BB133111EB, count;
    uint64_t bits = a + b + ++count;
    a = b ^ b >> 11, b = c * 9, c = (c << 24 | c >> 40) + bits;
    return ((bits >> 11) + 0.5) * 0x1p-53;
}

int main(int count, char **arguments) {
    long replications = count > 1 ? atol(arguments[1]) : 1000000;
    double leaving[FAILURES], mean_gap[FAILURES], bias[2] = {0}, mse[2] = {0}, covered[2] = {0};
    for (int i = 0, at_risk = UNITS; i < FAILURES; at_risk -= leaving[i++])
        leaving[i] = 1 + (i < UNITS - FAILURES), mean_gap[i] = 1.0 / at_risk;

    for (long r = 0; r < replications; r++) {
        double x[FAILURES], mean = 0, squares = 0;
        for (int i = 0; i < FAILURES; i++) x[i] = uniform();
        for (int i = 0; i < FAILURES; i++) x[i] = -log(x[i]) * mean_gap[i];
        for (int i = 1; i < FAILURES; i++) x[i] += x[i - 1];
        /* Only the log times are needed, so the times themselves are never formed. */
        for (int i = 0; i < FAILURES; i++) x[i] = log(TRUTH[1]) + log(x[i]) * (1 / TRUTH[0]);
        for (int i = 0; i < FAILURES; i++) mean += x[i] * (1.0 / FAILURES);
        for (int i = 0; i < FAILURES; i++) x[i] -= mean, squares += x[i] * x[i];

        double shape = 1.2 / sqrt(squares / FAILURES), step, total, first, spread;
        int steps = 0;
        do {
            double second = total = first = 0;
            for (int i = 0; i < FAILURES; i++) {
                double weight = leaving[i] * exp(shape * x[i]);
                total += weight, first += weight * x[i], second += weight * x[i] * x[i];
            }
            first /= total, spread = second / total - first * first;
            step = fmax((1 / shape - first) / (1 / (shape * shape) + spread), -shape / 2);
            shape += step;
        } while (fabs(step) > LAST_STEP * shape && ++steps < MOST_STEPS);

        double height = log(total / FAILURES) + step * first, tilt = shape * first - height;
        double variance = 1 / (FAILURES * (1 + shape * shape * spread));
        double logs[2] = {log(shape), mean + height / shape};
        double se[2] = {sqrt(variance), sqrt(1.0 / FAILURES + tilt * tilt * variance) / shape};
        for (int j = 0; j < 2; j++) {
            double error = exp(logs[j]) - TRUTH[j];
            bias[j] += error, mse[j] += error * error;
            covered[j] += fabs(logs[j] - log(TRUTH[j])) < Z * se[j];
        }
    }
    for (int j = 0; j < 2; j++)
        printf("%g %g %g\n", bias[j] / replications, mse[j] / replications, covered[j] / replications);
}
