"""
Tune the metric and the number of neighbours
============================================

Which k-NN reads scikit-learn's handwritten digits (Alpaydin and Kaynak, UCI) best?
``SketchNeighborsClassifierCV`` scores 160 candidates by leave-one-out, from one search
for each of four metrics.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from sklearn_sketch import SketchNeighborsClassifierCV

X, y = load_digits(return_X_y=True)
metrics, counts = ["euclidean", "manhattan", "chebyshev", "cosine"], range(1, 21)
model = SketchNeighborsClassifierCV(counts, metric=metrics, random_state=0).fit(X, y)
print(f"{model.best_params_}: accuracy {model.best_score_:.4f}")

# %%
# The band reaches one standard error below the best score, so these rows can hardly
# tell the candidates in it apart. Uniform weights dip where an even count lets a vote
# tie.
results = model.cv_results_
standard_error = results["std_test_score"][model.best_index_] / len(X) ** 0.5
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, weights in zip(axes, model.weights, strict=True):
    for metric in metrics:
        is_shown = results["param_metric"] == metric
        is_shown &= results["param_weights"] == weights
        ax.plot(counts, results["mean_test_score"][is_shown], ".-", label=metric)
    band = model.best_score_ - standard_error, model.best_score_
    ax.axhspan(*band, color="0.9", label="near the best")
    ax.set(
        title=f'weights="{weights}"', xlabel="n_neighbors", xticks=[1, 5, 10, 15, 20]
    )
axes[0].set_ylabel("Leave-one-out accuracy")
axes[1].legend(loc="lower left")
plt.show()
