#include "tensor/bundles.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "tensor/registers.hpp"

namespace imor::tensor {
namespace {

constexpr std::size_t most_open = 16;  // unfinished bundles of one width
constexpr std::size_t narrow = 12;     // columns

// The least share of true terms among the values of a bundle's rows. Narrow rows gain the most by a bundle,
// and may bring more zeros.
constexpr double least_fill(std::size_t width) { return width <= narrow ? 0.5 : 0.9; }
// The same among the values of all its lanes. Below it, the rows are faster one at a time.
constexpr double least_use = 0.35;

std::uint16_t key_of(const Form::Term& term) { return std::uint16_t(term.a << 8 | term.b); }

// The size of the union of two sorted lists. It gives up, with a larger number, beyond `most`.
template <class List>
std::size_t union_size(const List& p, const List& q, double most) {
    std::size_t size = p.size(), at = 0;
    for (const auto key : q) {
        while (at < p.size() && p[at] < key) ++at;
        if (at < p.size() && p[at] == key)
            ++at;
        else if (++size > most)
            break;
    }
    return size;
}

template <std::size_t... Lane>
void gather(const double* x, const Index* column, double* to, std::index_sequence<Lane...>) {
    using R = Registers<sizeof...(Lane)>;
    *R::at(to) = typename R::Type{x[column[Lane]]...};
}

}  // namespace

void Bundles::Builder::add(Form form) {
    const std::size_t width = form.columns.size();
    // A wide row with fewer terms than columns is a scatter, which others seldom resemble.
    if (!width || width > widest || (width > narrow && form.terms.size() < width))
        return others_.add(std::move(form));
    Pattern own(form.terms.size());
    std::transform(form.terms.begin(), form.terms.end(), own.begin(), key_of);

    // The row joins the bundle that it leaves the fullest, or else starts one.
    std::vector<Open>& open = open_[width];
    std::size_t best = open.size();
    double best_fill = least_fill(width);
    for (std::size_t at = 0; at < open.size() && best_fill < 1; ++at) {
        const double mean_terms = double(open[at].terms + own.size()) / (open[at].forms.size() + 1);
        const double fill = mean_terms / union_size(open[at].pattern, own, mean_terms / best_fill);
        if (fill > best_fill) {
            best = at;
            best_fill = fill;
        }
    }
    Open& chosen = best < open.size() ? open[best] : open.emplace_back();
    const Pattern before = std::exchange(chosen.pattern, {});
    chosen.pattern.reserve(before.size() + own.size());
    std::set_union(before.begin(), before.end(), own.begin(), own.end(), std::back_inserter(chosen.pattern));
    chosen.terms += own.size();
    chosen.forms.push_back(std::move(form));

    const bool full = chosen.forms.size() == lanes;
    if (full || open.size() > most_open) {
        const auto done = open.begin() + (full ? best : 0);
        close(*done);
        open.erase(done);
    }
}

void Bundles::Builder::close(Open& open) {
    if (open.terms < least_use * lanes * open.pattern.size()) {
        for (Form& form : open.forms) others_.add(std::move(form));
        return;
    }
    // Every column has a term, so the pattern determines the width.
    const auto [known, is_new] = plan_of_.try_emplace(open.pattern, plan_of_.size());
    if (is_new) bundles_.plans_.emplace_back(open.pattern, int(open.forms[0].columns.size()));
    bundles_.add(open.forms, open.pattern, known->second);
}

void Bundles::Builder::finish() {
    for (auto& of_one_width : open_)
        for (Open& open : std::exchange(of_one_width, {})) close(open);
}

Bundles::Plan::Plan(const Pattern& pattern, int width) : terms(pattern.size()) {
    std::vector<std::vector<Product>> of_place(width);
    for (std::uint32_t term = 0; term < terms; ++term) {
        const std::uint32_t a = pattern[term] >> 8, b = pattern[term] & 255;
        of_place[a].push_back({lanes * term, lanes * b});
        of_place[b].push_back({lanes * term, lanes * a});
    }
    for (const auto& list : of_place) {
        products.insert(products.end(), list.begin(), list.end());
        if (list.size() % 2) products.push_back({0, lanes * widest});  // where `near` holds zeros
        ends.push_back(products.size());
    }
}

void Bundles::add(const std::vector<Form>& forms, const Pattern& pattern, std::uint32_t plan) {
    if (pieces_.empty() || values_.size() - pieces_.back().value >= terms_in_piece)
        pieces_.push_back({bundles_.size(), bundles_.size(), columns_.size(), values_.size()});
    ++pieces_.back().last;

    const auto form = [&](std::size_t lane) -> auto& { return forms[std::min(lane, forms.size() - 1)]; };
    const std::size_t width = forms[0].columns.size(), start = values_.size();
    Bundle bundle{{}, plan, true};
    values_.resize(start + lanes * pattern.size());
    for (int lane = 0; lane < lanes; ++lane) {
        bundle.rows[lane] = Index(form(lane).row);
        for (std::size_t c = 0; c < width; ++c)
            bundle.consecutive &= form(lane).columns[c] - lane == forms[0].columns[c];
        std::size_t at = 0;
        for (const Form::Term& term : form(lane).terms) {
            while (pattern[at] != key_of(term)) ++at;
            values_[start + lanes * at + lane] += term.value;
        }
    }
    for (std::size_t c = 0; c < width; ++c)
        for (int lane = 0; lane < (bundle.consecutive ? 1 : lanes); ++lane)
            columns_.push_back(form(lane).columns[c]);
    bundles_.push_back(bundle);
}

template <int Width>
void Bundles::evaluate(const Piece& piece, const double* x, const Result& result) const {
    using R = Registers<Width>;
    using Register = typename R::Type;
    constexpr int parts = lanes / Width;  // the registers for all lanes

    alignas(64) double near[(widest + 1) * lanes];
    std::fill_n(near + widest * lanes, lanes, 0.0);
    const Index* column = columns_.data() + piece.column;
    const double* values = values_.data() + piece.value;
    for (std::size_t number = piece.first; number < piece.last; ++number) {
        const Bundle& bundle = bundles_[number];
        const Plan& plan = plans_[bundle.plan];
        const int width = int(plan.ends.size());
        double* rows[lanes];
        for (int lane = 0; lane < lanes; ++lane) rows[lane] = result.data + result.indptr[bundle.rows[lane]];

        for (int c = 0; c < width; ++c, column += bundle.consecutive ? 1 : lanes) {
            read_ahead(column, 1);
            double* to = near + c * lanes;
            for (int p = 0; p < parts; ++p)
                if (bundle.consecutive)
                    R::at(to)[p] = R::at(x + *column)[p];
                else
                    gather(x, column + p * Width, to + p * Width, std::make_index_sequence<Width>{});
        }

        // The values are not read in order, so those of the next bundle are fetched meanwhile.
        const double* const following = values + lanes * plan.terms;
        std::uintptr_t ahead = std::uintptr_t(following) + look_ahead;
        const Product* const first = plan.products.data();
        const Product* product = first;
        Register twice[parts] = {};
        for (int c = 0; c < width; ++c) {
            Register even[parts] = {}, odd[parts] = {};
            for (const Product* end = first + plan.ends[c]; product < end; product += 2, ahead += 64) {
                __builtin_prefetch(reinterpret_cast<const void*>(ahead));
                for (int p = 0; p < parts; ++p) {
                    even[p] += R::at(values + product[0].value)[p] * R::at(near + product[0].near)[p];
                    odd[p] += R::at(values + product[1].value)[p] * R::at(near + product[1].near)[p];
                }
            }
            for (int p = 0; p < parts; ++p) {
                const Register derivative = even[p] + odd[p];
                twice[p] += derivative * R::at(near + c * lanes)[p];
                for (int lane = 0; lane < Width; ++lane) rows[p * Width + lane][c] = derivative[lane];
            }
        }
        // F(x, x) = J x / 2
        for (int p = 0; p < parts; ++p) {
            const Register value = twice[p] / 2;
            for (int lane = 0; lane < Width; ++lane)
                result.value[bundle.rows[p * Width + lane]] = value[lane];
        }
        values = following;
    }
}

void Bundles::evaluate(Offset piece, const double* x, const Result& result) const {
    with_vector_width([&](auto width) { evaluate<width.value>(pieces_[piece], x, result); });
}

}  // namespace imor::tensor
