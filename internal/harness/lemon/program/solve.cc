// Times one of LEMON's solvers, named by the argument, on a sparse assignment problem.
//
// Standard input has the number of points a side, and then a source, a target and a
// whole cost for each pair. The output is the optimal cost and the solver's seconds.

#include <chrono>
#include <cstdio>
#include <cstring>

#include <lemon/cost_scaling.h>
#include <lemon/network_simplex.h>
#include <lemon/smart_graph.h>

using Graph = lemon::SmartDigraph;
using Costs = Graph::ArcMap<long long>;
using Supplies = Graph::NodeMap<int>;

template <class Solver>
int solve(const Graph &graph, const Costs &costs, const Supplies &supplies) {
  auto start = std::chrono::steady_clock::now();
  Solver solver(graph);
  if (solver.costMap(costs).supplyMap(supplies).run() != Solver::OPTIMAL) {
    std::fputs("the problem has no optimum\n", stderr);
    return 1;
  }
  std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  std::printf("%lld %.9f\n", solver.totalCost(), took.count());
  return 0;
}

int main(int count, char **arguments) {
  int size, source, target;
  long long cost;
  if (count != 2 || std::scanf("%d", &size) != 1) {
    return 2;
  }
  Graph graph;
  Costs costs(graph);
  Supplies supplies(graph);
  for (int i = 0; i < 2 * size; i++) {
    supplies.set(graph.addNode(), i < size ? 1 : -1);
  }
  while (std::scanf("%d %d %lld", &source, &target, &cost) == 3) {
    costs.set(graph.addArc(graph.nodeFromId(source), graph.nodeFromId(size + target)), cost);
  }
  if (std::strcmp(arguments[1], "CostScaling") == 0) {
    return solve<lemon::CostScaling<Graph, int, long long>>(graph, costs, supplies);
  }
  return solve<lemon::NetworkSimplex<Graph, int, long long>>(graph, costs, supplies);
}
