/* One job of the portable kernels, from standard input to standard output, for a CPU that has no Python here.
 * The arguments are the job's numbers. piped.py gives the arrays, in the order in which they are read. */

#include <stdio.h>
#include <stdlib.h>

#include "job.h"

static float *given(size_t count) {
    float *values = calloc(count, sizeof(float));
    if (fread(values, sizeof(float), count, stdin) != count) exit(1);
    return values;
}

static int paper(char **n) {
    Job j = {atoi(n[0]), atoi(n[1]), atoi(n[2]), atoi(n[3]), atoi(n[4]), atoi(n[5]), atof(n[6]), .images = 1};
    size_t image = 2 * j.height * j.width, weights = 2 * j.size * j.size * j.filters * (1 + (j.depth - 1) * j.filters);
    j.last = j.height, j.x[0] = given(image), j.kernels[0] = given(weights), j.epsilon[0] = given(1);
    j.seed[0] = (float[]){1};
    if (j.jets > 1) j.seed[1] = given(1), j.x[1] = given(image);
    if (j.jets > 2) j.x[2] = given(image), j.kernels[2] = given(weights), j.epsilon[2] = given(1);
    size_t sums = (j.jets + 1) * j.height + weights;
    j.value = calloc(sums, sizeof(double)), j.by_x = calloc(j.jets * image, sizeof(float));
    j.by_epsilon = j.value + j.jets * j.height, j.by_kernels = j.by_epsilon + j.height;
    if (paper_portable(&j)) return 1;
    return !fwrite(j.value, sizeof(double), sums, stdout) || !fwrite(j.by_x, sizeof(float), j.jets * image, stdout);
}

static int ridges(char **n) {
    double value = 0;
    RidgeJob j = {.height = atoi(n[0]), .width = atoi(n[1]), .last = atoi(n[0]), .radius = atoi(n[2]), .filters = atoi(n[3]),
                  .groups = atoi(n[4]), .experts = atoi(n[5]), .scale = atof(n[6]), .value = &value};
    size_t image = 2 * j.height * j.width;
    j.x = given(image), j.taps = given(4 * j.filters * j.radius * (j.radius + 1));
    j.mixing = given(4 * j.filters * j.groups), j.strengths = given(j.experts ? j.experts : j.groups);
    if (j.experts) j.choices = given(j.experts * j.groups), j.brightness = given(2 * j.groups);
    j.gradient = calloc(image, sizeof(float));
    if (ridges_portable(&j)) return 1;
    return !fwrite(&value, sizeof(double), 1, stdout) || !fwrite(j.gradient, sizeof(float), image, stdout);
}

int main(int count, char **arguments) { return (*arguments[1] == 'p' ? paper : ridges)(arguments + 2); }
