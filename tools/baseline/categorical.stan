// The model of binary.stan, with a multinomial logistic model of the mediator.
//
// M's part of theta has a block for each level but the reference. A block ends with U's coefficient.
data {
  int<lower=1> patterns;
  vector[patterns] count;  // the rows that each pattern stands for
  int<lower=1> width_u;
  int<lower=1> width_m;
  int<lower=1> width_y;
  matrix[patterns, width_u] design_u;
  matrix[patterns, width_m] design_m;
  matrix[patterns, width_y] design_y;
  int<lower=1> contrasts;                // the mediator's levels, less the reference
  matrix[patterns, contrasts] mediator;  // an indicator of each
  vector[patterns] outcome;              // 0 or 1

  int<lower=1> dimension;  // of theta
  vector[dimension] prior_mean;
  matrix[dimension, dimension] prior_precision;
  // The sampler moves in z, where theta = origin + axes * z.
  vector[dimension] origin;
  matrix[dimension, dimension] axes;
}
transformed data {
  int last_m = width_u + (width_m + 1) * contrasts;  // an index into theta
  vector[patterns] sign_y = 1 - 2 * outcome;
  vector[contrasts] ones = rep_vector(1, contrasts);
}
parameters {
  vector[dimension] z;
}
transformed parameters {
  vector[dimension] theta = origin + axes * z;
}
model {
  matrix[width_m + 1, contrasts] by_level = to_matrix(theta[(width_u + 1):last_m], width_m + 1, contrasts);
  vector[contrasts] u_on_m = by_level[width_m + 1]';

  // The linear predictors at U = 0. U = 1 only scales the mediator's odds, so one exp serves both.
  vector[patterns] eta_u = design_u * theta[1:width_u];
  matrix[patterns, contrasts] eta_m = design_m * by_level[1:width_m];
  matrix[patterns, contrasts] odds_m = exp(eta_m);
  vector[patterns] eta_y = design_y * theta[(last_m + 1):(dimension - 1)];

  // log P(U = k, m, y) is shared - loss_k.
  vector[patterns] shared = rows_dot_product(mediator, eta_m) - log1p_exp(eta_u);
  vector[patterns] loss_0 = log1p(odds_m * ones) + log1p_exp(sign_y .* eta_y);
  vector[patterns] loss_1 = log1p(odds_m * exp(u_on_m)) - mediator * u_on_m
                            + log1p_exp(sign_y .* (eta_y + theta[dimension])) - eta_u;

  // log(exp(-loss_0) + exp(-loss_1)), in a form that Stan vectorises.
  target += dot_product(count, shared + log1p_exp(loss_0 - loss_1) - loss_0);
  target += -0.5 * quad_form(prior_precision, theta - prior_mean);
}
