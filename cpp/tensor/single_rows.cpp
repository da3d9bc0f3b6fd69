#include "tensor/single_rows.hpp"

#include <algorithm>
#include <utility>

namespace imor::tensor {
namespace {

bool is_disjoint(Offset width, Offset terms) { return width == 2 * terms; }

// These two write the derivatives of a row, and return its value. Each term fetches its own states, so that
// the arithmetic goes on while the next ones are awaited.
template <class Place>
double any_row(const double* values, const Place* places, Offset terms, const Index* column, Offset width,
               const double* x, double* derivative) {
    read_ahead(values, terms);
    read_ahead(column, width);
    read_ahead(derivative, width);
    std::fill_n(derivative, width, 0.0);
    double sum = 0;
    for (Offset term = 0; term < terms; ++term) {
        const Offset a = places[2 * term], b = places[2 * term + 1];
        const double xa = x[column[a]], xb = x[column[b]], value = values[term];
        derivative[a] += value * xb;
        derivative[b] += value * xa;
        sum += value * xb * xa;
    }
    return sum;
}

template <class Place>
double disjoint_row(const double* values, const Place* places, Offset terms, const Index* column,
                    const double* x, double* derivative) {
    const auto one = [&](Offset term) {
        const Offset a = places[2 * term], b = places[2 * term + 1];
        const double xa = x[column[2 * term]], xb = x[column[2 * term + 1]], value = values[term];
        derivative[a] = value * xb;
        derivative[b] = value * xa;
        return value * xb * xa;
    };
    // Two sums do not wait for each other. Prefetches spread over the row leave room for the loads of x.
    double even = 0, odd = 0;
    for (Offset term = 0; term + 1 < terms; term += 2) {
        read_ahead(values + term, 1);
        read_ahead(column + 2 * term, 1);
        read_ahead(derivative + 2 * term, 1);
        even += one(term);
        odd += one(term + 1);
    }
    return even + odd + (terms % 2 ? one(terms - 1) : 0);
}

}  // namespace

void SingleRows::add(Form form) {
    // An empty row is some work too.
    const auto work = [&](const Piece& piece) {
        return piece.last - piece.first + values_.size() - piece.term;
    };
    if (pieces_.empty() || work(pieces_.back()) >= terms_in_piece)
        pieces_.push_back({rows_.size(), rows_.size(), columns_.size(), values_.size()});
    ++pieces_.back().last;

    // Along diagonals, consecutive terms add to different places, and need not wait for one another.
    if (form.terms.size() > form.columns.size())
        std::sort(form.terms.begin(), form.terms.end(), [](const Form::Term& p, const Form::Term& q) {
            return std::pair(p.b - p.a, p.a) < std::pair(q.b - q.a, q.a);
        });
    if (const auto* bytes = std::get_if<0>(&places_); bytes && form.columns.size() > places_in_byte)
        places_ = Stream<std::uint32_t>(bytes->begin(), bytes->end());

    rows_.push_back({form.row, Offset(form.terms.size())});
    if (is_disjoint(form.columns.size(), form.terms.size()))
        for (const Form::Term& term : form.terms)
            columns_.insert(columns_.end(), {form.columns[term.a], form.columns[term.b]});
    else
        columns_.insert(columns_.end(), form.columns.begin(), form.columns.end());
    const auto append = [&](auto& places) {
        for (const Form::Term& term : form.terms) {
            values_.push_back(term.value);
            places.push_back(term.a);
            places.push_back(term.b);
        }
    };
    std::visit(append, places_);
}

template <class Place>
void SingleRows::evaluate(const Piece& piece, const Place* places, const double* x,
                          const Result& result) const {
    const Index* column = columns_.data() + piece.column;
    const double* values = values_.data() + piece.term;
    places += 2 * piece.term;
    for (std::size_t at = piece.first; at < piece.last; ++at) {
        const auto [row, terms] = rows_[at];
        const Offset width = result.indptr[row + 1] - result.indptr[row];
        double* derivative = result.data + result.indptr[row];
        read_ahead(places, 2 * terms);
        result.value[row] = is_disjoint(width, terms)
                                ? disjoint_row(values, places, terms, column, x, derivative)
                                : any_row(values, places, terms, column, width, x, derivative);
        column += width;
        values += terms;
        places += 2 * terms;
    }
}

void SingleRows::evaluate(Offset piece, const double* x, const Result& result) const {
    std::visit(
        [&](const auto& places) { vectorized([&] { evaluate(pieces_[piece], places.data(), x, result); }); },
        places_);
}

}  // namespace imor::tensor
